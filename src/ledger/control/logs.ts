import { sql } from 'kysely';
import type { Batcher } from '../../storage/batcher.js';
import type { QueryProgram } from '../../storage/database.js';
import type { GrantedClaim } from '../calls/writer.js';
import type { Claim } from '../disposition.js';
import { latestLines, type StoredLine } from '../log-lines.js';
import type { LedgerSession } from '../session.js';
import type { QueryContext } from '../sql/dialect.js';
import { statement } from '../sql/statement.js';
import type { Seq } from '../sql/tables.js';
import type { LogLine } from '../status.js';

type Addition = readonly [seq: Seq, lines: readonly StoredLine[]];

const select = statement((dialect, _namespace, seqs: string) =>
  dialect.db.selectFrom('callbus_logs').selectAll().where(dialect.amongSeqs('seq', seqs)),
);

const write = statement(
  (dialect, _namespace, rows: string) => sql`
    insert into callbus_logs (seq, lines) select seq, lines
    from ${dialect.records(rows, { seq: 'bigint', lines: 'text' })} as r where true
    on conflict (seq) do update set lines = excluded.lines`,
);

/** The lines that are kept with a call, oldest first, if it has any. */
export function* readLogs(context: QueryContext, seq: Seq): QueryProgram<LogLine[] | undefined> {
  const [row] = yield* select(context, JSON.stringify([seq]));
  return row && parse(row.lines).map(([at, attempt, level, text]) => ({ at: new Date(at), attempt, level, text }));
}

/** Keeps the log lines of calls. */
export class CallLogs {
  readonly #batcher: Batcher<Addition, undefined>;
  readonly #patience: number;

  constructor(session: LedgerSession) {
    this.#batcher = session.batcher(append, 'write');
    this.#patience = session.options.sendTimeout;
  }

  /** Never rejects: lines that cannot be stored in time are dropped, rather than hold up their call. */
  async append(claim: Claim, lines: readonly StoredLine[]): Promise<void> {
    const { seq } = claim as GrantedClaim;
    if (seq !== undefined) await this.#batcher.add([seq, lines], this.#patience).catch(() => undefined);
  }
}

function* append(context: QueryContext, additions: readonly Addition[]): QueryProgram<undefined[]> {
  const stored = yield* select(context, JSON.stringify(additions.map(([seq]) => seq)));
  const logs = new Map(stored.map(({ seq, lines }) => [String(seq), parse(lines)]));
  for (const [seq, lines] of additions) logs.set(String(seq), [...(logs.get(String(seq)) ?? []), ...lines]);
  const rows = [...logs].map(([seq, lines]) => ({ seq, lines: JSON.stringify(latestLines(lines)) }));
  yield* write(context, JSON.stringify(rows));
  return [];
}

function parse(lines: string): StoredLine[] {
  return JSON.parse(lines) as StoredLine[];
}
