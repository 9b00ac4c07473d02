import { newId } from '../call/id.js';
import { encodeDescriptor } from '../wire/descriptor.js';
import { recordedMarks } from '../wire/marks.js';
import { admit, admitForDispatch, type Admission } from './admission.js';
import { bodyColumn, type Entry } from './entry.js';
import type { Work } from './errands.js';
import { applyRoutine } from './routine.js';
import { lockRows, saveRows, type StateRow } from './rows.js';
import { run, type Site, type Steps } from './sql.js';
import { AWAITS_KEY, toColumn, type Seq } from './tables.js';
import {
  begin,
  beginClosing,
  cancel,
  end,
  hasEnded,
  isClaimedBy,
  letGo,
  replay,
  type Claim,
  type Ending,
} from './transitions.js';
import { liveWorkers } from './workers.js';

/** A call that may be missing from the ledger, with what it takes to record it. */
interface Arrival {
  readonly entry: Entry;
  /** Its producer recorded it here. */
  readonly recorded: boolean;
}

/** Something that happens to one call. */
export type Change = { readonly id: string } & (
  | (Arrival & {
      readonly type: 'begin';
      readonly claim: Claim;
      readonly attempt: number;
      /** It has no id of its own, so a redelivery would look like another call. The ledger publishes a copy that has. */
      readonly nameless: boolean;
    })
  | (Arrival & {
      readonly type: 'end';
      readonly claim: Claim | undefined;
      readonly ending: Ending;
      readonly children: readonly Entry[];
      /** Nothing is committed yet, so a success stands only if the claim still does. */
      readonly fenced?: boolean;
    })
  | { readonly type: 'close'; readonly claim: Claim }
  | { readonly type: 'progress'; readonly claim: Claim; readonly json: string }
  | { readonly type: 'cancel' | 'discard' }
  | { readonly type: 'replay'; readonly body: Buffer | undefined }
);

/** What the ledger says to a change. */
export type Verdict =
  /** `interrupted`: an earlier attempt began, and never said how it ended. */
  | { readonly is: 'done'; readonly interrupted?: boolean; readonly seq?: Seq }
  /** The call has ended already, as `outcome` says. */
  | { readonly is: 'ended'; readonly outcome: string }
  /** It is a copy from before the call's last failure, and must wait for the retry like the other. */
  | { readonly is: 'stale'; readonly attempts: number; readonly until: number | undefined }
  /** `busy`: a live worker runs it. `kept`: the ledger will publish it in its turn. `conflict`: it is not that call. */
  | { readonly is: 'refused' | 'unknown' | 'busy' | 'kept' | 'conflict' };

const DONE: Verdict = { is: 'done' };

/** Applies a batch of changes, and adds to `work` what must follow the commit. */
export function* applyChanges(site: Site, changes: readonly Change[], now: number, work: Work): Steps<Verdict[]> {
  const routine = yield* applyRoutine(site, changes, now);
  const others = changes.filter((_change, at) => !routine[at]);
  const verdicts = others.length === 0 ? [] : (yield* judge(site, others, now, work)).reverse();
  return routine.map((verdict) => verdict ?? (verdicts.pop() as Verdict));
}

/** Reads the calls' rows under a lock, changes them and writes them back: one read and one write for all. */
function* judge(site: Site, changes: readonly Change[], now: number, work: Work): Steps<Verdict[]> {
  const admissions = new Map<Change, Admission>();
  const ids = changes.map(({ id }) => toColumn(id));
  const rows = yield* lockRows(site, ids);
  const arrivals = changes.flatMap((change, at) =>
    'entry' in change && !((change.recorded || (change.type === 'end' && change.claim)) && rows.has(ids[at] as string))
      ? [change]
      : [],
  );
  if (arrivals.length > 0) {
    const answers = yield* admit(
      site,
      arrivals.map(({ entry }) => entry),
      now,
      1,
    );
    for (const [at, change] of arrivals.entries()) admissions.set(change, answers[at] as Admission);
    for (const [id, row] of yield* lockRows(
      site,
      answers.map((answer) => toColumn(answer.id)),
    ))
      rows.set(id, row);
  }
  const contested = changes.some(
    (change, at) =>
      (change.type === 'begin' || (change.type === 'end' && !change.claim)) && rows.get(ids[at] as string)?.worker,
  );
  const live = contested ? yield* liveWorkers(site) : new Set<string>();

  const changed = new Set<StateRow>();
  const verdicts = changes.map((change, at): Verdict => {
    const admission = admissions.get(change);
    if (admission?.kind === 'conflict') return { is: 'conflict' };
    const row = rows.get(admission ? toColumn(admission.id) : (ids[at] as string));
    if (!row) return { is: 'unknown' };
    // The same call under another id: it is answered once that one has ended.
    if (row.id !== ids[at])
      return hasEnded(row) ? ended(row) : { is: 'entry' in change && change.entry.replyTo ? 'busy' : 'kept' };
    const { turn } = row;
    if (change.type === 'begin' && change.recorded && admission?.kind === 'new')
      end(row, forgotten(change.entry), undefined, now);
    const verdict = apply(change, row, { now, live, work });
    changed.add(row);
    if (row.key !== null && (row.turn !== turn || row.turn === AWAITS_KEY)) work.keys.push(row.key);
    return verdict;
  });
  yield* saveRows(site, changed);
  yield* followUp(
    site,
    changes.filter((_change, at) => verdicts[at]?.is === 'done'),
    now,
    work,
  );
  return verdicts;
}

interface Context {
  readonly now: number;
  readonly live: ReadonlySet<string>;
  readonly work: Work;
}

function apply(change: Change, row: StateRow, { now, live, work }: Context): Verdict {
  switch (change.type) {
    case 'begin': {
      const running = row.worker !== null && !isClaimedBy(row, change.claim);
      if (running && row.worker !== change.claim.worker && live.has(row.worker ?? '')) return { is: 'busy' };
      if (hasEnded(row)) {
        // A call that was cancelled under a worker that then died still has its key.
        letGo(row);
        return ended(row);
      }
      if (row.turn === AWAITS_KEY) return { is: 'kept' };
      if (row.status === 'retrying' && change.attempt <= row.attempts) {
        return { is: 'stale', attempts: row.attempts, until: row.due_at ?? undefined };
      }
      if (change.nameless) {
        work.ids.push(row.id);
        return { is: 'kept' };
      }
      begin(row, change.claim, change.attempt, now);
      return { is: 'done', interrupted: running, seq: row.seq };
    }
    case 'close':
      return beginClosing(row, change.claim) ? DONE : refusal(row);
    case 'end':
      // A stray copy cannot end a call under its running attempt. A crash is certain, whatever the lease says.
      if (!change.claim && live.has(row.worker ?? '') && !isCrash(change.ending)) return { is: 'busy' };
      if (change.fenced && (row.status !== 'running' || !isClaimedBy(row, change.claim))) return refusal(row);
      if (end(row, change.ending, change.claim, now)) return DONE;
      if (hasEnded(row) && !change.claim) letGo(row);
      return refusal(row);
    case 'progress':
      if (isClaimedBy(row, change.claim)) row.progress = change.json;
      return DONE;
    case 'cancel':
      return cancel(row, now) ? DONE : refusal(row);
    case 'discard':
    case 'replay':
      if (row.parked === 0) return { is: 'refused' };
      row.parked = 0;
      if (change.type === 'replay') replay(row, row.key !== null);
      if (change.type === 'replay' && row.key === null) work.ids.push(row.id);
      return DONE;
  }
}

/** What the changes that stand bring with them: corrected bodies, and the child calls of successes. */
function* followUp(site: Site, changes: readonly Change[], now: number, work: Work): Steps<void> {
  for (const change of changes) {
    if (change.type !== 'replay' || !change.body) continue;
    const rewrite = site.dialect.db.updateTable('callbus_calls').set({ body: bodyColumn(change.body, true) });
    yield* run(site, rewrite.where('namespace', '=', site.namespace).where('id', '=', toColumn(change.id)));
  }
  const children = changes.flatMap((change) => (change.type === 'end' ? change.children : []));
  const answers = yield* admitForDispatch(site, children, now, work, 1);
  // Their parents have committed, so there is nobody left to refuse them to.
  const clashes = children.filter((_child, at) => answers[at]?.kind === 'conflict');
  if (clashes.length > 0) yield* applyChanges(site, clashes.map(parkedAsConflict), now, work);
}

export const CONFLICT =
  'its id or idempotency key belongs to a call with other arguments. Use a new one for a new call.';

/** A call whose id or idempotency key is another's can only be kept under a new id. */
export function parkedAsConflict(entry: Entry): Change {
  const message = `${entry.interface}.${entry.descriptor?.method ?? ''}: ${CONFLICT}`;
  return parkedApart(entry, { kind: 'failed', error: { code: 'conflict', message }, attempts: 0, park: true });
}

export function parkedApart({ interface: interfaceName, descriptor: given, body }: Entry, ending: Ending): Change {
  const id = newId();
  const descriptor = given && { ...given, id, idempotencyKey: undefined };
  const entry = {
    id,
    interface: interfaceName,
    descriptor,
    body: descriptor ? encodeDescriptor(descriptor, Infinity) : body,
  };
  return { type: 'end', id, entry, recorded: false, claim: undefined, ending, children: [] };
}

/** Only a call that has ended is pruned, so a message that outlives its record may be that of a cancelled call. */
function forgotten({ interface: interfaceName, descriptor }: Entry): Ending {
  const message =
    `${interfaceName}.${descriptor?.method ?? ''}: the ledger no longer has this call, so it may have been cancelled ` +
    'or have run already. Replay it if it should run, and raise "retention" above the longest backlog.';
  const error = { code: 'not_found', message, ...(descriptor && recordedMarks(descriptor)) } as const;
  return { kind: 'failed', error, attempts: 0, park: descriptor?.mode !== 'request' };
}

function isCrash(ending: Ending): boolean {
  return ending.kind === 'failed' && ending.error.code === 'crashed';
}

function ended(row: StateRow): Verdict {
  return { is: 'ended', outcome: row.outcome ?? '{}' };
}

function refusal(row: StateRow): Verdict {
  return hasEnded(row) ? ended(row) : { is: 'refused' };
}
