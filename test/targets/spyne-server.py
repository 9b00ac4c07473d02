"""A SOAP service made with spyne. It checks every request against its own schema."""
from wsgiref.simple_server import make_server

from spyne import Application, Array, ComplexModel, Decimal, Fault, Integer64, ServiceBase, Unicode, XmlAttribute, rpc
from spyne.protocol.soap import Soap11, Soap12
from spyne.server.wsgi import WsgiApplication


class Item(ComplexModel):
    __namespace__ = "urn:items"
    sku = Unicode


class Order(Item):
    __namespace__ = "urn:orders"
    _type_info = [
        ("total", Decimal),
        ("ids", Array(Integer64)),
        ("tags", Unicode(max_occurs="unbounded")),
        ("note", Unicode),
        ("lang", XmlAttribute(Unicode)),
    ]


def application(protocol):
    class Shop(ServiceBase):
        @rpc(Order, _returns=Order)
        def echo(ctx, order):
            return order

        @rpc(Integer64, Integer64, _returns=(Integer64, Integer64), _out_variable_names=("quotient", "remainder"))
        def divide(ctx, a, b):
            if b == 0:
                raise Fault("Client.ByZero", "It cannot be divided.", detail={"ByZero": {"dividend": str(a)}})
            return divmod(a, b)

    return WsgiApplication(Application([Shop], "urn:shop", in_protocol=protocol(validator="lxml"), out_protocol=protocol()))


applications = {"/1.1": application(Soap11), "/1.2": application(Soap12)}
server = make_server("127.0.0.1", 0, lambda environ, start: applications[environ["PATH_INFO"]](environ, start))
print("port", server.server_port, flush=True)
server.serve_forever()
