import type { VNode } from 'preact';
import type { GroupBacklog } from '../../http/describe/bodies.js';
import { count } from './format.js';
import { useLoad } from './load.js';
import { Empty, Heading, Loaded, NeedsLedger, Table, type Column } from './parts.js';
import { viewUrl } from './routing.js';
import { useSession } from './session.js';

const POLL_MS = 5000;
const MAX_GROUPS = 100;
const COUNTS = { waiting: 'Waiting', running: 'Running', delayed: 'Delayed' };

const COLUMNS: Column<GroupBacklog>[] = [
  { title: 'Group', kind: 'main', cell: ({ group }) => <strong title={group}>{group}</strong> },
  { title: 'Service', cell: ({ interface: name }) => <a href={viewUrl('calls', { interface: name })}>{name}</a> },
  ...(Object.keys(COUNTS) as (keyof typeof COUNTS)[]).map((field): Column<GroupBacklog> => ({
    title: COUNTS[field],
    kind: 'number',
    cell: ({ [field]: value }) => <span class={value === 0 ? 'muted' : undefined}>{count(value)}</span>,
  })),
];

/** The groups that have the backlog. These are the `group` of a call, not the groups of parked calls. */
export function BacklogView(): VNode {
  const { ledger } = useSession().overview;
  return (
    <>
      <Heading title="Groups" about="Groups take turns. Those with the most waiting calls come first" />
      {ledger ? (
        <Backlog />
      ) : (
        <NeedsLedger title="Groups need a ledger">It holds their calls, so that workers can take turns.</NeedsLedger>
      )}
    </>
  );
}

function Backlog(): VNode {
  return (
    <Loaded from={useLoad<GroupBacklog[]>(`v1/groups?limit=${MAX_GROUPS}`, () => POLL_MS)}>
      {(groups) =>
        groups.length === 0 ? (
          <Empty title="No group has any calls">
            A call that is sent with a <code>group</code> is counted here until it ends.
          </Empty>
        ) : (
          <>
            <Table label="Groups" rows={groups} columns={COLUMNS} />
            {groups.length === MAX_GROUPS && <p class="more muted">These are the {MAX_GROUPS} largest.</p>}
          </>
        )
      }
    </Loaded>
  );
}
