import { messageOf } from '../call/error-record.js';
import { CallError, type ErrorCode } from '../call/errors.js';
import { interfaceIn, subscriberIn } from '../contract/address.js';
import { truncate } from '../util/text.js';
import type { Catalog } from '../wire/catalog.js';
import { decodeDescriptor } from '../wire/descriptor/descriptor.js';

/** A stored call that has yet to run, or to be replayed. */
export interface WaitingCall {
  readonly id: string;
  /** Its address, which for an event names the subscriber too. */
  readonly interface: string;
  readonly method: string;
  readonly body: Buffer;
  /** Why it is parked, if it is. */
  readonly parkedAs?: ErrorCode | undefined;
  /** For a suspended workflow: the method that it waits for, if that is gone. */
  readonly lostTarget?: string | undefined;
}

/** A group of calls that one method would refuse for the same reason. */
export interface RefusedGroup {
  readonly subject: string;
  readonly code: ErrorCode;
  readonly reason: string;
  /** Whether they are already parked with this code, so that the deploy is not the cause. */
  readonly alreadyParked: boolean;
  count: number;
  /** The ids of the first few. */
  readonly ids: string[];
}

/** The groups are capped because a check's message may quote its arguments, which gives each call its own reason. */
const MAX_GROUPS = 200;
const MAX_SAMPLES = 3;

/** Reads calls as a worker would, up to the point where it would invoke them, and counts what is refused. */
export class DryRun {
  checked = 0;
  readonly #groups = new Map<string, RefusedGroup>();
  readonly #catalog: Catalog;
  readonly #maxBytes: number;

  constructor(catalog: Catalog, maxBytes: number) {
    this.#catalog = catalog;
    this.#maxBytes = maxBytes;
  }

  /** The largest group first. */
  get refusals(): RefusedGroup[] {
    return [...this.#groups.values()].sort((a, b) => b.count - a.count);
  }

  run(call: WaitingCall): void {
    this.checked++;
    try {
      this.#catalog.resolve(decodeDescriptor(call.body, this.#maxBytes));
      if (call.lostTarget !== undefined)
        this.#record(call, 'unknown_method', `it waits for ${call.lostTarget}, which is gone`);
    } catch (thrown) {
      const error = thrown instanceof CallError ? thrown : new CallError('invalid_arguments', messageOf(thrown));
      this.#record(call, error.code, reasonOf(error));
    }
  }

  #record({ id, interface: name, method, parkedAs }: WaitingCall, code: ErrorCode, reason: string): void {
    const subject = truncate(subjectOf(name, method), 400);
    let kind = { subject, code, reason, alreadyParked: parkedAs === code };
    if (this.#groups.size >= MAX_GROUPS && !this.#groups.has(JSON.stringify(kind))) {
      kind = { ...kind, subject: name, reason: `other reasons of the kind ${code}` };
    }
    const groupId = JSON.stringify(kind);
    const group = this.#groups.get(groupId) ?? { ...kind, count: 0, ids: [] };
    this.#groups.set(groupId, group);
    if (++group.count <= MAX_SAMPLES) group.ids.push(id);
  }
}

function subjectOf(address: string, method: string): string {
  if (method === '') return address;
  const subscriber = subscriberIn(address);
  return `${interfaceIn(address)}.${method}${subscriber === undefined ? '' : ` for ${subscriber}`}`;
}

/** Why a call is refused, without the values and positions that set it apart from others like it. */
function reasonOf({ code, errors, message }: CallError): string {
  if (code === 'unknown_interface') return 'there is no such interface or alias';
  if (code === 'unknown_method') return 'there is no such method or alias';
  const problems = errors?.map(({ path, message: text }) => {
    const subject = path === '' ? '' : `argument "${path.replace(/\[\d+\]/g, '[]')}" `;
    return subject + text.replace(/, but (got|has|is) .*|\.$/s, '');
  });
  const reason = problems?.length ? [...new Set(problems)].join('; ') : message.replace(/^\S+: |\.$/g, '');
  return truncate(reason, 500);
}
