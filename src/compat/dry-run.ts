import { messageOf } from '../call/error-record.js';
import { CallError, type ErrorCode } from '../call/errors.js';
import { truncate } from '../util/text.js';
import type { Catalog } from '../wire/catalog.js';
import { decodeDescriptor } from '../wire/descriptor/descriptor.js';

/** A stored call that has yet to run, or to be replayed. */
export interface Waiting {
  readonly id: string;
  readonly interface: string;
  readonly method: string;
  readonly body: Buffer;
  /** Why it is parked, if it is. */
  readonly parkedAs?: ErrorCode | undefined;
}

/** The calls that one method would refuse for one reason. */
export interface Refusal {
  readonly subject: string;
  readonly code: ErrorCode;
  readonly reason: string;
  /** They are parked for this kind of reason already, so the deploy is not to blame. */
  readonly alreadyParked: boolean;
  count: number;
  /** Those of a few of them. */
  readonly ids: string[];
}

/** A check's message may quote its arguments, so reasons can be as many as calls. */
const MOST_GROUPS = 200;
const SAMPLES = 3;

/** Reads calls as a worker would, up to the point where it would invoke them, and counts what is refused. */
export class Rehearsal {
  checked = 0;
  private readonly groups = new Map<string, Refusal>();

  constructor(
    private readonly catalog: Catalog,
    private readonly maxBytes: number,
  ) {}

  /** The largest group first. */
  get refusals(): Refusal[] {
    return [...this.groups.values()].sort((a, b) => b.count - a.count);
  }

  run(call: Waiting): void {
    this.checked++;
    try {
      this.catalog.resolve(decodeDescriptor(call.body, this.maxBytes));
    } catch (thrown) {
      this.note(call, thrown instanceof CallError ? thrown : new CallError('invalid_arguments', messageOf(thrown)));
    }
  }

  private note({ id, interface: name, method, parkedAs }: Waiting, error: CallError): void {
    const { code } = error;
    const subject = truncate(method === '' ? name : `${name}.${method}`, 400);
    let kind = { subject, code, reason: reasonOf(error), alreadyParked: parkedAs === code };
    if (this.groups.size >= MOST_GROUPS && !this.groups.has(JSON.stringify(kind))) {
      kind = { ...kind, subject: name, reason: `other reasons of the kind ${code}` };
    }
    const key = JSON.stringify(kind);
    const group = this.groups.get(key) ?? { ...kind, count: 0, ids: [] };
    this.groups.set(key, group);
    if (++group.count <= SAMPLES) group.ids.push(id);
  }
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
