import type { QueryProgram } from '../../storage/database.js';
import type { QueryContext } from '../sql/dialect.js';
import { statement } from '../sql/statement.js';
import type { Seq, Tables } from '../sql/tables.js';
import { MAX_TELLS } from './types.js';

export type TellRow = Tables['callbus_tells'];

const select = statement((dialect, _namespace, seqs: string) =>
  dialect.db.selectFrom('callbus_tells').selectAll().where(dialect.amongSeqs('seq', seqs)).orderBy('number'),
);

const selectNumbers = statement(({ db }, _namespace, seq: Seq) =>
  db.selectFrom('callbus_tells').select('number').where('seq', '=', seq).orderBy('number'),
);

const insert = statement(({ db }, _namespace, seq: Seq, number: number, target: string, at: number, body: string) =>
  db.insertInto('callbus_tells').values({ seq, number, target, at, body }),
);

const remove = statement(({ db }, _namespace, seq: Seq, number: number) =>
  db.deleteFrom('callbus_tells').where('seq', '=', seq).where('number', '=', number),
);

/** The messages of these calls, oldest first. */
export function* readTells(context: QueryContext, seqs: readonly Seq[]): QueryProgram<TellRow[]> {
  return seqs.length === 0 ? [] : yield* select(context, JSON.stringify(seqs));
}

/** Keeps a message for a call whose row is locked, and says whether there was room for it. */
export function* addTell(
  context: QueryContext,
  { seq, target, at, body }: Omit<TellRow, 'number'>,
): QueryProgram<boolean> {
  const kept = yield* selectNumbers(context, seq);
  if (kept.length >= MAX_TELLS) return false;
  yield* insert(context, seq, (kept.at(-1)?.number ?? 0) + 1, target, at, body);
  return true;
}

export function* deleteTells(context: QueryContext, tells: readonly TellRow[]): QueryProgram<void> {
  for (const { seq, number } of tells) yield* remove(context, seq, number);
}
