import type { VNode } from 'preact';
import type { ServiceOverview, Subscription } from '../../http/describe/bodies.js';
import { Action } from './action.js';
import { addressOf, count, plural } from './format.js';
import { request, useLoad } from './load.js';
import { Empty, Heading, Loaded, Table, type Column } from './parts.js';
import { PauseButton } from './pause.js';
import { viewUrl, withQuery } from './routing.js';
import { useSession } from './session.js';

const POLL_MS = 3000;

/** A subscription, with what the overview knows of it. */
interface Row extends Subscription {
  readonly address: string;
  readonly service: ServiceOverview | undefined;
}

/** Who subscribes to what. Without a ledger each read takes a lock in the broker, so it is not done on a timer. */
export function SubscriptionsView(): VNode {
  const { ledger, services } = useSession().overview;
  const loading = useLoad<Subscription[]>('v1/subscriptions', () => ledger && POLL_MS);
  const rows = (loading.data ?? []).map((one): Row => {
    const address = addressOf({ interface: one.interface, subscriber: one.name });
    return { ...one, address, service: services.find(({ name }) => name === address) };
  });
  return (
    <>
      <Heading title="Events" about="Each subscriber has its own queue, retries and parked calls">
        {!ledger && <button onClick={loading.reload}>Refresh</button>}
      </Heading>
      {rows.filter(isUnread).map((row) => (
        <p key={row.address} class="notice bad">
          <strong>No worker reads {row.address}</strong>, which has {plural(row.waiting, 'event')} waiting. Its queue
          grows until a worker has that subscriber, or the subscription is removed.
        </p>
      ))}
      <Loaded from={loading}>
        {() =>
          rows.length === 0 ? (
            <Empty title="Nobody subscribes to anything">
              A subscription is made when a worker starts with <code>subscribe(…)</code> among its services.
            </Empty>
          ) : (
            <Table
              label="Subscriptions"
              rows={rows}
              columns={columnsOf(ledger, loading.reload)}
              toneOf={(row) => (isUnread(row) ? 'bad' : row.service?.pausedSince && 'warn')}
            />
          )
        }
      </Loaded>
    </>
  );
}

/** A worker whose breaker has opened, or whose subscriber is paused, stops reading on purpose. */
function isUnread({ consumers, service }: Row): boolean {
  return consumers === 0 && service?.pausedSince === undefined && (service?.breaker ?? 'closed') === 'closed';
}

function columnsOf(ledger: boolean, onRemoved: () => void): Column<Row>[] {
  return [
    {
      title: 'Subscriber',
      kind: 'main',
      cell: ({ name, address, interface: to, methods, service }) => (
        <>
          <p class="line">
            {ledger ? <a href={viewUrl('calls', { interface: address })}>{name}</a> : <strong>{name}</strong>}{' '}
            {service?.pausedSince && <span class="badge warn">paused</span>}
          </p>
          <p class="line small muted">
            {to}: {methods.join(', ')}
          </p>
        </>
      ),
    },
    {
      title: 'Waiting',
      kind: 'number',
      cell: ({ waiting }) => <span class={waiting ? undefined : 'muted'}>{count(waiting)}</span>,
    },
    { title: 'Parked', kind: 'number', cell: parkedOf },
    {
      title: 'Consumers',
      kind: 'number',
      cell: (row) => (isUnread(row) ? <span class="badge bad">no worker</span> : row.consumers),
    },
    {
      title: 'Actions',
      kind: 'buttons',
      cell: (row) => (
        <div key={row.address} class="actions">
          {row.consumers === 0 && <RemoveButton row={row} onRemoved={onRemoved} />}
          {ledger && row.service && <PauseButton service={row.service} />}
        </div>
      ),
    },
  ];
}

/** Without a ledger the count is not known until the parked calls are read. */
function parkedOf({ address, service }: Row): VNode {
  const [parked, href] = [service?.parked, viewUrl('parked', { interface: address })];
  if (parked === 0) return <span class="muted">0</span>;
  if (parked === undefined)
    return (
      <a href={href} aria-label={`See what is parked in ${address}`}>
        See
      </a>
    );
  return (
    <a href={href} class="toned bad" aria-label={`${count(parked)} parked in ${address}`}>
      {count(parked)}
    </a>
  );
}

function RemoveButton({ row, onRemoved }: { row: Row; onRemoved: () => void }): VNode {
  const { notify } = useSession();
  async function remove(): Promise<void> {
    const path = withQuery(`v1/subscriptions/${encodeURIComponent(row.name)}`, { interface: row.interface });
    await request({ method: 'DELETE', path }).finally(onRemoved);
    notify(`${row.address} is removed.`);
  }
  const warning = {
    question: `Remove ${row.address}?`,
    detail: `It gets no more events, and those that wait for it (${count(row.waiting)} now) are dropped for good. Its parked calls stay.`,
    answer: 'Remove the subscription',
  };
  return (
    <Action look="danger" label={`Remove ${row.address}`} warning={warning} run={remove}>
      Remove
    </Action>
  );
}
