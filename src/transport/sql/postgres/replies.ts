import { ignoreRows, type QueryProgram } from '../../../storage/database.js';
import { binaryArray } from '../../../storage/postgres/arrays.js';
import type { Settlement } from '../../transport.js';
import { inboxAt, type StoredReply } from '../queue-store.js';

/** The join drops a reply whose requester has gone, or is locked because it is going. Waiting for it could stall a worker. */
const INSERT = `
  insert into callbus_replies (lease, token, body)
  select id, token, body from unnest($1::bigint[], $2::text[], $3::bytea[]) as reply (lease, token, body)
  join (select id from callbus_leases where id = any($1::bigint[]) for key share skip locked) as inbox on id = lease`;

const SELECT = `
  select seq::float8, token, encode(body, 'base64') as body from callbus_replies
  where lease = $1 and seq <> all($2::bigint[]) order by 1`;

export function* addReplies(
  replies: NonNullable<Settlement['replies']>,
  announce: (inboxes: Iterable<string>) => void,
): QueryProgram<void> {
  const addressed = replies.filter(({ to }) => to.token !== undefined && Number.isSafeInteger(inboxAt(to.queue)));
  if (addressed.length === 0) return;
  const parameters = [
    binaryArray(
      'bigint',
      addressed.map(({ to }) => inboxAt(to.queue)),
    ),
    binaryArray(
      'text',
      addressed.map(({ to }) => to.token),
    ),
    binaryArray(
      'bytea',
      addressed.map(({ body }) => body),
    ),
  ];
  const afterCommit = (): void => announce(new Set(addressed.map(({ to }) => to.queue)));
  yield { sql: INSERT, parameters, prepare: true, onRows: ignoreRows, afterCommit };
}

/** Replies are not committed in the order of their numbers, so those that have been read are named one by one. */
export function* readReplies(inbox: number, except: readonly number[]): QueryProgram<StoredReply[]> {
  const rows = (yield { sql: SELECT, parameters: [inbox, except], prepare: true }) as {
    seq: number;
    token: string;
    body: string;
  }[];
  return rows.map(({ seq, token, body }) => [seq, token, Buffer.from(body, 'base64')]);
}

export function* deleteReplies(inbox: number, seqs: readonly number[]): QueryProgram<void> {
  yield { sql: 'delete from callbus_replies where lease = $1 and seq = any($2::bigint[])', parameters: [inbox, seqs] };
}

/** Of these inboxes, those that hold a reply. */
export function* inboxesWithReplies(inboxes: readonly number[]): QueryProgram<number[]> {
  if (inboxes.length === 0) return [];
  const sql = 'select distinct lease::float8 from callbus_replies where lease = any($1::bigint[])';
  return ((yield { sql, parameters: [inboxes] }) as { lease: number }[]).map(({ lease }) => lease);
}
