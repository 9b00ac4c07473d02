import { didYouMean, quote } from '../../util/text.js';
import { httpUrl } from '../options.js';
import { schemasIn } from './documents.js';
import { findByName, type Operation } from './layout.js';
import { childOf, childrenOf, nameIn, nameOf, type XmlElement } from './xml.js';
import { Schemas, type XsdMember } from './xsd.js';

const VERSIONS = new Map<string | undefined, Operation['version']>([
  ['http://schemas.xmlsoap.org/wsdl/soap/', '1.1'],
  ['http://schemas.xmlsoap.org/wsdl/soap12/', '1.2'],
]);

/** `wsam:Action`, and `wsaw:Action`, which came before it. */
const ACTIONS = [
  '{http://www.w3.org/2007/05/addressing/metadata}Action',
  '{http://www.w3.org/2006/05/addressing/wsdl}Action',
];

/** What the options say of the port to use. They overrule the WSDL. */
export interface PortChoice {
  readonly wsdl: URL;
  readonly url: URL | undefined;
  readonly service: string | undefined;
  readonly version: Operation['version'] | undefined;
  readonly addressing: boolean | undefined;
}

interface Port {
  readonly binding: XmlElement;
  readonly version: Operation['version'];
  readonly address: string | undefined;
  /** Of the port type, the binding, the port and the service. */
  readonly names: readonly (string | undefined)[];
}

/** An operation as one port binds it. */
export interface BoundOperation {
  readonly name: string;
  /** The name of its port type, which is the service's contract. */
  readonly portType: string;
  readonly bound: XmlElement;
  readonly port: Port;
}

/** What an operation takes, gives and raises. */
export interface Messages {
  /** The operation in its port type. */
  readonly declared: XmlElement | undefined;
  readonly request: XsdMember;
  readonly response: XsdMember | undefined;
  readonly faults: readonly XsdMember[];
}

/** A WSDL 1.1 description, with literal operations in the document or the RPC style. */
export class Wsdl {
  readonly schemas: Schemas;
  readonly #documents: readonly XmlElement[];
  readonly #choice: PortChoice;
  readonly #ports: readonly Port[];
  /** What the documents declare, by its kind and name. */
  readonly #byName = new Map<string, XmlElement[]>();
  readonly #operations = new Map<string, Operation>();

  constructor(documents: readonly XmlElement[], choice: PortChoice) {
    this.#documents = documents;
    this.#choice = choice;
    this.schemas = new Schemas(documents.flatMap(schemasIn));
    for (const node of documents.flatMap(({ children }) => children)) {
      const key = `${node.name} ${nameOf(node)}`;
      this.#byName.set(key, [...(this.#byName.get(key) ?? []), node]);
    }
    const { service, url, version } = choice;
    const all = this.#all('binding').flatMap((binding) => this.#portsOf(binding));
    if (all.length === 0) throw new Error('The document is not a WSDL 1.1 with a SOAP binding.');
    const rank = (port: Port): number => 2 * Number(port.version === version) + Number(port.address === url?.href);
    this.#ports = all.filter(({ names }) => !service || names.includes(service)).sort((a, b) => rank(b) - rank(a));
    if (this.#ports.length === 0) {
      const names = new Set(all.flatMap((port) => port.names.filter(Boolean)));
      throw new Error(`The WSDL has no service ${quote(service ?? '')}. It has: ${[...names].join(', ')}.`);
    }
  }

  operation(name: string): Operation {
    let operation = this.#operations.get(name);
    if (!operation) this.#operations.set(name, (operation = this.#describe(name)));
    return operation;
  }

  /** The operations of every port that was chosen, those of the preferred port first. */
  offered(): BoundOperation[] {
    return this.#ports.flatMap((port) =>
      childrenOf(port.binding, 'operation').map((bound) => ({
        name: nameOf(bound),
        portType: nameIn(port.binding, 'type')?.name ?? '',
        bound,
        port,
      })),
    );
  }

  /** It throws for an operation that cannot be called. */
  messagesOf({ name, bound, port }: BoundOperation): Messages {
    const portType = this.#find('portType', port.binding, 'type');
    const declared = childrenOf(portType, 'operation').find((one) => nameOf(one) === name);
    const style =
      childOf(bound, 'operation')?.attributes.get('style') ?? childOf(port.binding, 'binding')?.attributes.get('style');

    const message = (direction: string, wrapper: string): XsdMember | undefined => {
      const body = childOf(childOf(bound, direction), 'body')?.attributes;
      if (body?.get('use') === 'encoded') throw new Error(`${name} uses SOAP encoding. Only literal bindings work.`);
      const parts = this.#partsOf(childOf(declared, direction), body?.get('parts')?.split(' '));
      if (style === 'rpc') {
        return { ns: body?.get('namespace') ?? '', name: wrapper, node: bound, optional: false, members: () => parts };
      }
      if (parts.length > 1) throw new Error(`The ${direction} of ${name} has several parts. Only one can be its body.`);
      return parts[0];
    };
    const request = message('input', name);
    if (!request) throw new Error(`The WSDL gives ${name} no input element.`);
    const faults = childrenOf(declared, 'fault').flatMap((fault) => this.#partsOf(fault));
    return { declared, request, response: message('output', `${name}Response`), faults };
  }

  #describe(wanted: string): Operation {
    const offered = this.offered();
    // A method cannot have every name that an operation can, so `get_price` also finds `get-price`.
    const letters = (name: string): string => name.replace(/[^\p{L}\p{N}]/gu, '');
    const found = findByName(offered, wanted) ?? offered.find(({ name }) => letters(name) === letters(wanted));
    if (!found) {
      const names = offered.map(({ name }) => name);
      const hint = didYouMean(wanted, names);
      throw new Error(`The WSDL has no operation ${quote(wanted)}.${hint} Give its name in "operations".`);
    }
    const { name, bound, port } = found;
    const { declared, ...messages } = this.messagesOf(found);
    const soapAction = childOf(bound, 'operation')?.attributes.get('soapAction') ?? '';
    const addressing = this.#choice.addressing ?? this.#usesAddressing(port.binding);
    return {
      name,
      url: this.#choice.url ?? this.#addressOf(port),
      version: this.#choice.version ?? port.version,
      action: addressing ? addressingAction(declared, soapAction) : soapAction,
      addressing,
      ...messages,
    };
  }

  #partsOf(use: XmlElement | undefined, only?: readonly string[]): XsdMember[] {
    return childrenOf(this.#find('message', use, 'message'), 'part')
      .filter((part) => only?.includes(nameOf(part)) ?? true)
      .map((part) => this.schemas.part(part));
  }

  #portsOf(binding: XmlElement): Port[] {
    const version = VERSIONS.get(childOf(binding, 'binding')?.ns);
    if (!version) return [];
    const ports = this.#all('service')
      .flatMap((service) => childrenOf(service, 'port'))
      .filter((port) => nameIn(port, 'binding')?.name === nameOf(binding));
    return (ports.length > 0 ? ports : [undefined]).map((port) => ({
      binding,
      version,
      address: childOf(port, 'address')?.attributes.get('location'),
      names: [nameIn(binding, 'type')?.name, nameOf(binding), nameOf(port), nameOf(port?.parent)],
    }));
  }

  /**
   * A fetched WSDL may name only its own origin, so that it cannot divert the credentials to another host or to HTTP.
   */
  #addressOf({ address }: Port): URL {
    const url = httpUrl('Without "url", the address in the WSDL', address);
    const { wsdl } = this.#choice;
    if (wsdl.protocol === 'file:' || wsdl.origin === url.origin) return url;
    throw new Error(`The WSDL puts the service at ${url.origin}, another origin than its own. Give "url".`);
  }

  #usesAddressing(binding: XmlElement): boolean {
    const id = childOf(binding, 'PolicyReference')?.attributes.get('URI')?.slice(1);
    const policies = this.#all('Policy').filter(({ attributes }) => id && [...attributes.values()].includes(id));
    const asks = ({ name, children }: XmlElement): boolean => /^(Using)?Addressing$/.test(name) || children.some(asks);
    return [binding, ...policies].some(asks);
  }

  #all(kind: string): XmlElement[] {
    return this.#documents.flatMap((document) => childrenOf(document, kind));
  }

  #find(kind: string, from: XmlElement | undefined, attribute: string): XmlElement | undefined {
    const wanted = nameIn(from, attribute);
    const found = this.#byName.get(`${kind} ${wanted?.name ?? ''}`) ?? [];
    return found.find(({ parent }) => parent?.attributes.get('targetNamespace') === wanted?.ns) ?? found[0];
  }
}

/** The action by which WS-Addressing routes a request: the input's own, else the binding's, else the standard's default. */
function addressingAction(operation: XmlElement | undefined, soapAction: string): string {
  const input = childOf(operation, 'input');
  const stated = [...ACTIONS.map((name) => input?.attributes.get(name)), soapAction].find(Boolean);
  if (stated) return stated;
  const portType = operation?.parent;
  const namespace = portType?.parent?.attributes.get('targetNamespace') ?? '';
  const inputName = nameOf(input) || `${nameOf(operation)}${childOf(operation, 'output') ? 'Request' : ''}`;
  if (/^urn:/i.test(namespace)) return [namespace, nameOf(portType), inputName].join(':');
  return [namespace.replace(/\/$/, ''), nameOf(portType), inputName].join('/');
}
