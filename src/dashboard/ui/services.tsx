import type { VNode } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import type { Method, Service } from '../../http/describe/bodies.js';
import { callForm } from '../call-form.js';
import { fill } from '../dom.js';
import { methodView } from '../method-view.js';
import { nameOf } from '../services.js';
import { useLoad } from './load.js';
import { Empty, Heading, Loaded } from './parts.js';
import { itemUrl } from './routing.js';
import { useSession } from './session.js';

export function ServicesView({ name }: { name: string | undefined }): VNode {
  const loading = useLoad<Service[]>('v1/services');
  return (
    <>
      <Heading title="Services" about="What can be called, and a form to call it" />
      <Loaded from={loading}>{(services) => <Methods services={services} name={name} />}</Loaded>
    </>
  );
}

function Methods({ services, name }: { services: readonly Service[]; name: string | undefined }): VNode {
  const all = services.flatMap((service) => service.methods.map((method) => ({ service, method })));
  const shown = all.find(({ service, method }) => name === undefined || nameOf(service, method) === name);
  if (all.length === 0) return <Empty title="There is nothing to call">The endpoint’s app has no contracts.</Empty>;
  return (
    <div class="columns">
      <nav class="methods stack" aria-label="Methods">
        {services.map((service) => (
          <section>
            <h3>{service.name}</h3>
            <ul>
              {service.methods.map((method) => (
                <li>
                  <a
                    href={itemUrl('services', nameOf(service, method))}
                    title={method.signature}
                    aria-current={method === shown?.method ? 'page' : undefined}
                  >
                    {method.name}
                    <span class="muted">{method.signature.slice(method.name.length)}</span>
                  </a>
                </li>
              ))}
            </ul>
          </section>
        ))}
      </nav>
      {shown ? <MethodPanel {...shown} /> : <Empty title="There is no such method">Choose another.</Empty>}
    </div>
  );
}

/** The description and the form of the services page, which are plain DOM. */
function MethodPanel({ service, method }: { service: Service; method: Method }): VNode {
  const { ledger } = useSession().overview;
  const panel = useRef<HTMLDivElement>(null);
  useLayoutEffect(() => {
    const linkTo = ledger ? (id: string) => itemUrl('calls', id) : undefined;
    if (panel.current) fill(panel.current, methodView(service, method), callForm(service, method, linkTo));
  }, [service, method, ledger]);
  return <div ref={panel} class="stack method" />;
}
