import { CallError } from '../../call/errors.js';
import { LIMITS } from '../../call/limits.js';
import { invalidDescriptor } from './schema.js';

/*
 * A pack is JSON with one descriptor or reply on each line. It can therefore be split without being parsed, and each
 * call keeps its exact bytes, which its HMAC, its retries and its parked copy need.
 */
const HEAD = Buffer.from('{"v":1,"pack":[\n');
const BETWEEN = Buffer.from(',\n');
const TAIL = Buffer.from('\n]}');
const LINE_FEED = 0x0a;
const COMMA = 0x2c;

/** The limits of a pack that callbus writes. Larger packs would not make the broker noticeably faster. */
const MAX_MEMBERS = 100;
const MAX_BYTES = 128 * 1024;
const MAX_MEMBER_BYTES = 16 * 1024;

export function fitsPack(body: Buffer): boolean {
  return body.length <= MAX_MEMBER_BYTES && !body.includes(LINE_FEED);
}

/** Whether a pack of so many members and bytes takes this one too. */
export function hasRoom(members: number, bytes: number, body: Buffer): boolean {
  return members < MAX_MEMBERS && bytes + body.length <= MAX_BYTES;
}

/** Splits members that each fit a pack into as few packs as will hold them, keeping their order. */
export function intoPacks<T extends { readonly body: Buffer }>(members: readonly T[]): T[][] {
  const packs: T[][] = [];
  let bytes = 0;
  for (const member of members) {
    const last = packs.at(-1);
    if (last && hasRoom(last.length, bytes, member.body)) last.push(member);
    else {
      packs.push([member]);
      bytes = 0;
    }
    bytes += member.body.length;
  }
  return packs;
}

export function encodePack(members: readonly { readonly body: Buffer }[]): Buffer {
  const parts: Buffer[] = [HEAD];
  for (const { body } of members) parts.push(body, BETWEEN);
  parts[parts.length - 1] = TAIL;
  return Buffer.concat(parts);
}

/** Refuses a pack where one descriptor is expected. A well-formed pack would have been split by its transport. */
export function refusePack(body: Buffer): void {
  if (!startsAsPack(body)) return;
  if (body.toString('latin1').split('\n', LIMITS.batch + 3).length > LIMITS.batch + 2) {
    throw new CallError('too_large', `The pack has more than ${LIMITS.batch} calls. Split it.`);
  }
  throw invalidDescriptor('it is a pack, which must have one descriptor on each line and come through RabbitMQ');
}

function startsAsPack(body: Buffer): boolean {
  // Nearly every descriptor differs in this one byte, which saves the full comparison.
  return body[HEAD.length - 1] === LINE_FEED && HEAD.equals(body.subarray(0, HEAD.length));
}

/** The members of a pack, or nothing if these bytes are no well-formed pack within the limit on a batch. */
export function decodePack(body: Buffer): Buffer[] | undefined {
  const last = body.length - TAIL.length;
  if (!startsAsPack(body) || last <= HEAD.length || !TAIL.equals(body.subarray(last))) return undefined;
  const members: Buffer[] = [];
  for (let start = HEAD.length; members.length < LIMITS.batch;) {
    const end = body.indexOf(LINE_FEED, start);
    if (end === last) return [...members, body.subarray(start, end)];
    if (body[end - 1] !== COMMA) break;
    members.push(body.subarray(start, end - 1));
    start = end + 1;
  }
  return undefined;
}
