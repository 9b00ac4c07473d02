import type { VNode } from 'preact';
import type { Schedule } from '../../http/describe/bodies.js';
import { Action } from './action.js';
import { localTime, methodName } from './format.js';
import { request, useLoad } from './load.js';
import { Empty, Heading, Loaded, NeedsLedger, Table, Time, type Column } from './parts.js';
import { itemUrl, schedulePath, viewUrl, withQuery } from './routing.js';
import { useSession } from './session.js';

const POLL_MS = 10_000;
const PAGE_SIZE = 100;

const COLUMNS: Column<Schedule>[] = [
  {
    title: 'Schedule',
    kind: 'main',
    cell: (schedule) => (
      <>
        <strong>{schedule.name}</strong> {schedule.paused && <span class="badge warn">paused</span>}
        <p class="small">
          <a href={viewUrl('calls', { interface: schedule.interface, method: schedule.method })}>
            {methodName(schedule)}
          </a>
          {schedule.declared && <span class="muted"> · in the app’s code</span>}
        </p>
      </>
    ),
  },
  {
    title: 'Cron',
    cell: ({ cron, timeZone, overlap }) => (
      <>
        <code>{cron}</code>
        <p class="small muted">{timeZone ?? 'UTC'}</p>
        {overlap === 'skip' && <p class="small muted">never overlaps</p>}
      </>
    ),
  },
  {
    title: 'Next runs',
    cell: ({ paused, next: [at, ...later] }) => (
      <>
        {at === undefined ? <span class="muted">{paused ? 'none while paused' : 'never'}</span> : <Time at={at} full />}
        {later.map((one) => (
          <p class="small muted">{localTime(one)}</p>
        ))}
      </>
    ),
  },
  {
    title: 'Last call',
    cell: ({ lastCallId, name }) =>
      lastCallId && (
        <a href={itemUrl('calls', lastCallId)} aria-label={`Open the last call of ${name}`}>
          Open
        </a>
      ),
  },
];

export function SchedulesView({ after }: { after: string | undefined }): VNode {
  const { ledger } = useSession().overview;
  return (
    <>
      <Heading
        title="Schedules"
        about={`Times are in your zone, ${Intl.DateTimeFormat().resolvedOptions().timeZone}`}
      />
      {ledger ? (
        <Schedules after={after} />
      ) : (
        <NeedsLedger title="Schedules need a ledger">
          It lets several workers agree that each tick runs once.
        </NeedsLedger>
      )}
    </>
  );
}

function Schedules({ after }: { after: string | undefined }): VNode {
  // One more than a page is read, to tell whether there is a next.
  const path = withQuery('v1/schedules', { limit: String(PAGE_SIZE + 1), after });
  const loading = useLoad<Schedule[]>(path, () => POLL_MS);
  const buttons: Column<Schedule> = {
    title: 'Actions',
    kind: 'buttons',
    cell: (schedule) => <Buttons key={schedule.name} schedule={schedule} reload={loading.reload} />,
  };
  return (
    <Loaded from={loading}>
      {(schedules) => (
        <>
          {schedules.length === 0 ? (
            <Empty title={after === undefined ? 'There are no schedules' : 'There are no more schedules'}>
              Add one with <code>bus.schedules.set()</code>, or with <code>schedule()</code> in a running app.
            </Empty>
          ) : (
            <Table
              label="Schedules"
              rows={schedules.slice(0, PAGE_SIZE)}
              columns={[...COLUMNS, buttons]}
              toneOf={({ paused }) => (paused ? 'warn' : undefined)}
            />
          )}
          <div class="more">
            {after !== undefined && <a href={viewUrl('schedules')}>First page</a>}
            {schedules.length > PAGE_SIZE && (
              <a href={viewUrl('schedules', { after: schedules[PAGE_SIZE - 1]?.name })}>Next page</a>
            )}
          </div>
        </>
      )}
    </Loaded>
  );
}

function Buttons({ schedule, reload }: { schedule: Schedule; reload: () => void }): VNode {
  const { notify } = useSession();
  const { name, paused } = schedule;
  const act = (action: 'pause' | 'resume' | 'trigger', done: string) => async (): Promise<void> => {
    await request({ method: 'POST', path: schedulePath(name, action) }).finally(reload);
    notify(`The schedule ${name} ${done}.`);
  };
  const warning = {
    question: `Trigger ${name}?`,
    detail: `It sends one call of ${methodName(schedule)} now. Its ticks stay as they are.`,
    answer: 'Send the call',
  };
  const verb = paused ? 'Resume' : 'Pause';
  return (
    <>
      <Action label={`Trigger ${name}`} warning={warning} run={act('trigger', 'has sent its call')}>
        Trigger
      </Action>{' '}
      <Action label={`${verb} ${name}`} run={paused ? act('resume', 'is resumed') : act('pause', 'is paused')}>
        {verb}
      </Action>
    </>
  );
}
