import { admit, admitForDispatch, type Admission } from './admission.js';
import { DONE, type Change, type Verdict } from './command.js';
import { bodyColumn } from '../entry.js';
import type { Work } from '../outbox/entries.js';
import { applyRoutine } from './fast-path.js';
import { lockRows, saveRows, type StateRow } from '../sql/rows.js';
import { run, type Site, type Steps } from '../sql/dialect.js';
import { forgotten, parkedAsConflict } from './orphans.js';
import { AWAITS_KEY, toColumn } from '../sql/tables.js';
import {
  begin,
  beginClosing,
  cancel,
  end,
  hasEnded,
  isClaimedBy,
  letGo,
  replay,
  type Ending,
} from './state-machine.js';
import { liveWorkers } from '../workers.js';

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

function isCrash(ending: Ending): boolean {
  return ending.kind === 'failed' && ending.error.code === 'crashed';
}

function ended(row: StateRow): Verdict {
  return { is: 'ended', outcome: row.outcome ?? '{}' };
}

function refusal(row: StateRow): Verdict {
  return hasEnded(row) ? ended(row) : { is: 'refused' };
}
