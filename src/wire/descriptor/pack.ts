import { LIMITS } from '../../call/limits.js';

/*
 * A pack is JSON with one descriptor or reply on each line, so it is split without being parsed, and each call keeps
 * its own bytes for its signature, its retry and its parked copy.
 */
const HEAD = Buffer.from('{"v":1,"pack":[\n');
const BETWEEN = Buffer.from(',\n');
const TAIL = Buffer.from('\n]}');
const LINE_FEED = 0x0a;
const COMMA = 0x2c;

/** What callbus puts in one pack. Beyond these the broker's cost for a message no longer shows. */
const MOST_CALLS = 100;
const MOST_BYTES = 128 * 1024;
const LARGEST_MEMBER = 16 * 1024;

export function fitsPack(body: Buffer): boolean {
  return body.length <= LARGEST_MEMBER && !body.includes(LINE_FEED);
}

/** Whether a pack of so many members and bytes takes this one too. */
export function hasRoom(members: number, bytes: number, body: Buffer): boolean {
  return members < MOST_CALLS && bytes + body.length <= MOST_BYTES;
}

/** Cuts things that each fit a pack into as few packs as will hold them, in their order. */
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

export function startsAsPack(body: Buffer): boolean {
  // Nearly every descriptor differs in this one byte.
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
