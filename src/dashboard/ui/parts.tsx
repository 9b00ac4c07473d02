import type { ComponentChildren, VNode } from 'preact';
import { useEffect } from 'preact/hooks';
import type { Call } from '../../http/describe/bodies.js';
import { localTime, relative } from './format.js';
import type { Loading } from './load.js';
import { useSession } from './session.js';

interface Titled {
  title: string;
  children?: ComponentChildren;
}

/** A view's title, with what is said of it, and its actions as children. */
export function Heading({ title, about, children }: Titled & { about?: ComponentChildren }): VNode {
  const { namespace } = useSession().overview;
  useEffect(() => {
    document.title = `${title} · ${namespace} · callbus`;
  }, [title, namespace]);
  return (
    <header class="heading">
      <div>
        <h1>{title}</h1>
        {about && <p class="about muted">{about}</p>}
      </div>
      <div class="actions">{children}</div>
    </header>
  );
}

export function Card({ title, children }: Titled): VNode {
  return (
    <section class="card stack" aria-label={title}>
      <h2>{title}</h2>
      {children}
    </section>
  );
}

export function Empty({ title, children }: Titled): VNode {
  return (
    <div class="card empty">
      <h2>{title}</h2>
      <p class="muted">{children}</p>
    </div>
  );
}

export function NeedsLedger({ title, children }: Titled): VNode {
  return (
    <Empty title={title}>
      {children} Set <code>CALLBUS_STORE</code> to a PostgreSQL URL for this endpoint, the producers and the workers.
    </Empty>
  );
}

/** Draws what has loaded, or that it is loading, or why it has not. */
export function Loaded<Data>(props: { from: Loading<Data>; children: (data: Data) => ComponentChildren }): VNode {
  const { data, error, reload } = props.from;
  return (
    <>
      {error && (
        <div class="notice bad alert" role="alert">
          <p>
            {error.message} {data !== undefined && 'What you see may be out of date.'}
          </p>
          <button onClick={reload}>Try again</button>
        </div>
      )}
      {data === undefined
        ? !error && <div class="loading" role="progressbar" aria-label="Loading" />
        : props.children(data)}
    </>
  );
}

export interface Column<Row> {
  readonly title: string;
  /** `main` takes the spare width, and heads the row on a phone. `buttons` shows no title. */
  readonly kind?: 'main' | 'number' | 'buttons' | undefined;
  readonly cell: (row: Row) => ComponentChildren;
}

interface TableProps<Row> {
  label: string;
  rows: readonly Row[];
  columns: readonly Column<Row>[];
  toneOf?: (row: Row) => string | undefined;
}

export function Table<Row>({ label, rows, columns, toneOf }: TableProps<Row>): VNode {
  return (
    <div class="card table">
      <table aria-label={label}>
        <thead>
          <tr>
            {columns.map(({ title, kind }) => (
              <th scope="col" class={kind}>
                {kind === 'buttons' ? <span class="unseen">{title}</span> : title}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row) => (
            <tr class={toneOf?.(row)}>
              {columns.map(({ title, kind, cell }) => (
                <td class={kind} data-title={title}>
                  {cell(row)}
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}

/** Terms and their values. One with no value is left out. */
export function Facts({ facts }: { facts: Record<string, ComponentChildren> }): VNode {
  return (
    <dl class="pairs">
      {Object.entries(facts).map(
        ([term, value]) =>
          value !== undefined &&
          value !== false && (
            <>
              <dt>{term}</dt>
              <dd>{value}</dd>
            </>
          ),
      )}
    </dl>
  );
}

/** A time, measured from the endpoint's clock. `full` adds the date and the hour. */
export function Time({ at, full = false }: { at: string; full?: boolean }): VNode {
  const ago = relative(at, useSession().overview.now);
  return (
    <time dateTime={at} title={full ? at : localTime(at)}>
      {full ? `${localTime(at)} ` : ago}
      {full && <span class="muted">{ago}</span>}
    </time>
  );
}

/** Every status, in the order in which a call passes them. */
export const STATUS_TONES: Record<Call['status'], string> = {
  scheduled: '',
  queued: '',
  running: 'busy',
  retrying: 'warn',
  succeeded: 'good',
  failed: 'bad',
  cancelled: '',
  expired: 'bad',
};

export function Status({ call: { status, parked, suspended } }: { call: Call }): VNode {
  if (suspended) return <span class="badge">running, suspended</span>;
  return <span class={`badge ${STATUS_TONES[status]}`}>{parked ? `${status}, parked` : status}</span>;
}
