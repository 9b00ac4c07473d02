import { types } from 'node:util';
import { CallError } from '../call/errors.js';
import { LIMITS } from '../call/limits.js';
import type { Contract } from '../contract/contract.js';
import { Catalog } from '../wire/catalog.js';
import { plainDescriptor, type Descriptor, type WireArgs } from '../wire/descriptor.js';
import { isRecord, LongNumber } from '../wire/json.js';
import { fromReplyError } from '../wire/reply.js';
import type { Producer } from './producer.js';

/** A parked descriptor with new arguments, which the contract or a worker that has it has accepted. */
export async function correct(
  producer: Producer,
  parked: Descriptor,
  args: WireArgs,
  contract: Contract | undefined = producer.contracts.get(parked.interface),
): Promise<Descriptor> {
  // The old types described the old arguments.
  const descriptor: Descriptor = { ...parked, argTypes: undefined, args: undefined };
  const corrected = plainDescriptor({ ...descriptor, args: asJson(args) });
  if (contract) return new Catalog([contract]).normalize(corrected);
  await askWorker(producer, corrected);
  return corrected;
}

async function askWorker(producer: Producer, { interface: name, method, args, typeArgs }: Descriptor): Promise<void> {
  if ((await producer.transport.stats(name)).consumers === 0) {
    throw new CallError(
      'unavailable',
      `${name}.${method}: corrected arguments must be validated, and no worker is running. Pass the contract, or start one.`,
    );
  }
  const question = producer.prepare({ interface: name, method, args, typeArgs, priority: 'high' }, 'check');
  const reply = await producer.request(question);
  if (!reply.ok) throw fromReplyError(question.descriptor.id, reply.error);
}

/** A correction mixes the descriptor's JSON with values of the operator's own, so each takes its type's wire form. */
function asJson(value: unknown, within: readonly unknown[] = []): unknown {
  if (typeof value === 'bigint') return new LongNumber(value.toString());
  if (types.isDate(value) && !Number.isNaN(value.getTime())) return value.toISOString();
  if (types.isUint8Array(value)) return Buffer.from(value).toString('base64');
  // What is left as it is here is refused, with its path, by the walk that follows.
  if (within.includes(value) || within.length > LIMITS.nesting) return value;
  const convert = (part: unknown): unknown => asJson(part, [...within, value]);
  if (Array.isArray(value)) return value.map(convert);
  if (!isRecord(value) || Object.prototype.toString.call(value) !== '[object Object]') return value;
  return Object.fromEntries(Object.entries(value).map(([key, part]) => [key, convert(part)]));
}
