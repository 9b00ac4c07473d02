import type { QueryProgram } from '../../storage/database.js';
import { fromColumn } from '../sql/columns.js';
import type { QueryContext } from '../sql/dialect.js';
import { readStates } from '../sql/rows.js';
import type { Seq, StepRow } from '../sql/tables.js';
import { ELAPSED, readSteps, saveSteps } from './rows.js';
import { deleteTells, readTells, type TellRow } from './tells.js';
import type { RecordedStep } from './types.js';

/** The bounds of the time until a step asks again about a child that is not its own. */
const ASK_AGAIN_MS = { min: 250, max: 60_000 };
const GONE = JSON.stringify({
  error: { code: 'not_found', message: 'The call that this step repeats is no longer recorded.' },
});

/**
 * Gives workflows their steps, for a run. Their rows are locked.
 *
 * This is where a sleep ends, a wait gets its message or times out, and each outcome gets its position: by the time at which
 * it came about, and after all that earlier runs have seen. That is stored before the run sees it, so every later run is
 * given the same outcomes in the same order.
 */
export function* loadHistories(
  context: QueryContext,
  seqs: readonly Seq[],
  now: number,
): QueryProgram<Map<string, RecordedStep[]>> {
  const steps = yield* readSteps(context, seqs);
  const pending = steps.filter(({ outcome }) => outcome === null);
  const asked = yield* askAboutChildren(context, pending, now);
  const waits = pending.filter(({ kind }) => kind === 'wait');
  yield* deleteTells(
    context,
    deliverTells(waits, yield* readTells(context, [...new Set(waits.map(({ seq }) => seq))])),
  );
  for (const step of pending) {
    if (step.kind !== 'step' && step.outcome === null && (step.due ?? Infinity) <= now) end(step, ELAPSED, step.due);
  }

  const last = new Map<string, number>();
  for (const { seq, position } of steps) last.set(String(seq), Math.max(last.get(String(seq)) ?? 0, position ?? 0));
  const unseen = steps.filter(({ outcome, position }) => outcome !== null && position === null);
  for (const step of unseen.sort((a, b) => (a.ended_at ?? 0) - (b.ended_at ?? 0))) {
    step.position = (last.get(String(step.seq)) ?? 0) + 1;
    last.set(String(step.seq), step.position);
  }
  yield* saveSteps(context, [...new Set([...unseen, ...asked])]);

  const histories = new Map(seqs.map((seq) => [String(seq), [] as RecordedStep[]]));
  for (const step of steps) histories.get(String(step.seq))?.push(recordedOf(step));
  return histories;
}

/** Each wait gets the oldest message for its method, unless that came after the wait had timed out. Gives those used. */
function deliverTells(waits: readonly StepRow[], tells: readonly TellRow[]): TellRow[] {
  const used = new Set<TellRow>();
  for (const wait of waits) {
    const tell = tells.find(
      (one) => String(one.seq) === String(wait.seq) && one.target === wait.target && !used.has(one),
    );
    if (!tell || tell.at > (wait.due ?? Infinity)) continue;
    used.add(tell);
    end(wait, JSON.stringify({ ok: true, result: tell.body }), Math.max(tell.at, wait.started_at));
  }
  return [...used];
}

function* askAboutChildren(context: QueryContext, pending: readonly StepRow[], now: number): QueryProgram<StepRow[]> {
  const asking = pending.filter(({ shared }) => shared === 1);
  const ids = asking.map(({ child }) => fromColumn(child ?? ''));
  const states = ids.length > 0 ? yield* readStates(context, ids) : undefined;
  for (const [at, step] of asking.entries()) {
    const state = states?.get(ids[at] ?? '');
    if (!state || state.outcome !== undefined) end(step, state?.outcome ?? GONE, now);
    else step.due = now + Math.min(Math.max((now - step.started_at) / 4, ASK_AGAIN_MS.min), ASK_AGAIN_MS.max);
  }
  return asking;
}

function end(step: StepRow, outcome: string, at: number | null): void {
  step.outcome = outcome;
  step.ended_at = at;
}

function recordedOf({ number, name, kind, target, child, due, outcome, position, undo }: StepRow): RecordedStep {
  return {
    number,
    name: fromColumn(name),
    kind,
    target: fromColumn(target),
    childId: child === null ? undefined : fromColumn(child),
    due: due ?? undefined,
    outcome: outcome ?? undefined,
    position: position ?? undefined,
    lacksUndo: undo === '',
  };
}
