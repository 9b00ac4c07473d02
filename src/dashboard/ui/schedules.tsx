import type { VNode } from 'preact';
import type { Schedule } from '../../http/describe/bodies.js';
import { localTime, methodName } from './format.js';
import { useLoad } from './load.js';
import { Empty, Heading, Loaded, NeedsLedger, Table, Time, type Column } from './parts.js';
import { viewUrl } from './routing.js';
import { useSession } from './session.js';

const POLL_MS = 10_000;

const COLUMNS: Column<Schedule>[] = [
  {
    title: 'Schedule',
    kind: 'main',
    cell: (schedule) => (
      <>
        <strong>{schedule.name}</strong>
        <p class="small">
          <a href={viewUrl('calls', { interface: schedule.interface, method: schedule.method })}>
            {methodName(schedule)}
          </a>
        </p>
      </>
    ),
  },
  {
    title: 'Cron',
    cell: ({ cron, timeZone }) => (
      <>
        <code>{cron}</code>
        <p class="small muted">{timeZone}</p>
      </>
    ),
  },
  { title: 'Next run', cell: ({ next: [at] }) => (at === undefined ? 'never' : <Time at={at} full />) },
  { title: 'Then', cell: ({ next }) => next.slice(1).map((at) => <p class="small muted">{localTime(at)}</p>) },
];

export function SchedulesView(): VNode {
  const { ledger } = useSession().overview;
  return (
    <>
      <Heading
        title="Schedules"
        about={`Times are in your zone, ${Intl.DateTimeFormat().resolvedOptions().timeZone}`}
      />
      {ledger ? (
        <Schedules />
      ) : (
        <NeedsLedger title="Schedules need a ledger">
          It lets several workers agree that each tick runs once.
        </NeedsLedger>
      )}
    </>
  );
}

function Schedules(): VNode {
  return (
    <Loaded from={useLoad<Schedule[]>('v1/schedules', () => POLL_MS)}>
      {(schedules) =>
        schedules.length === 0 ? (
          <Empty title="No running worker has a schedule">
            Add one with <code>schedule()</code> to the <code>schedules</code> of your app.
          </Empty>
        ) : (
          <Table label="Schedules" rows={schedules} columns={COLUMNS} />
        )
      }
    </Loaded>
  );
}
