import { types } from 'node:util';
import { milliseconds, type Duration } from '../../call/duration.js';
import { CallError } from '../../call/errors.js';
import { record, type Recording } from '../../client/send/capture.js';
import { readReply } from '../../client/send/result.js';
import { assertContract, namesOfContract, type Contract } from '../../contract/contract.js';
import { readStoredOutcome, replyOf } from '../../ledger/status.js';
import { checkOptions } from '../../util/options.js';
import { quote } from '../../util/text.js';
import { catalogOf, methodsOf, overloadsOf } from '../../wire/catalog.js';
import { isWritableInstant } from '../../wire/codec/instant.js';
import type { SignatureCodec } from '../../wire/codec/signature-codec.js';
import { decodeDescriptor } from '../../wire/descriptor/descriptor.js';
import { decodeReply } from '../../wire/descriptor/reply.js';
import { hiddenParams } from '../../wire/redaction/marks.js';
import type { StepOptions } from '../define/workflow.js';
import type { WorkerContext } from '../execute/job.js';
import type { StepPlan } from './operation.js';

/* What `scope.step`, `scope.sleep` and `scope.wait` record, and how their outcomes are read. */

export function planStep<Client, Result>(
  { producer: { builder } }: WorkerContext,
  name: string,
  contract: Contract<Client>,
  call: Recording<Client, Result>,
  { undo, ...options }: StepOptions<Client, Result> = {},
): StepPlan {
  const refused = ['signal', 'transaction', 'debounce'].find((option) => Reflect.get(options, option) !== undefined);
  if (refused) throw new TypeError(`The step ${quote(name)} cannot have the option "${refused}".`);
  if (undo !== undefined && typeof (undo as unknown) !== 'function')
    throw new TypeError(`The step ${quote(name)}: "undo" must be a function that returns one call.`);
  const resolved = record(contract, call);
  const { key, group, priority, headers, correlationId } = options;
  return {
    kind: 'step',
    target: resolved.codec.name,
    means: (target) => isMethod(target, contract, resolved.codec.signature.method),
    begin: () => ({
      child: builder.prepareStep(contract, resolved, { name, isUndo: false }, options),
      hasUndo: undo !== undefined,
    }),
    read: (outcome, { childId = '' }) => readReply(decodeReply(replyOf(childId, outcome)), contract, resolved),
    undo:
      undo &&
      ((result): ReturnType<typeof builder.prepareStep> => {
        const undoing = record(contract, (client) => undo(client, result as Result));
        return builder.prepareStep(
          contract,
          undoing,
          { name, isUndo: true },
          { key, group, priority, headers, correlationId },
        );
      }),
  };
}

export function planSleep({ settings }: WorkerContext, name: string, until: Duration | Date): StepPlan {
  const due = instantAfter(until, settings.now(), `The sleep ${quote(name)}`);
  return { kind: 'sleep', target: '', begin: () => ({ due }), read: () => undefined };
}

export function planWait(
  { settings }: WorkerContext,
  step: { readonly name: string; readonly callId: string },
  contract: Contract,
  method: string,
  options: { timeout?: Duration | Date | undefined } = {},
): StepPlan {
  const where = `The wait ${quote(step.name)}`;
  assertContract(contract, where);
  checkOptions(where, options, ['timeout']);
  const due =
    options.timeout === undefined ? undefined : instantAfter(options.timeout, settings.now(), `${where}: "timeout"`);
  return {
    kind: 'wait',
    target: (overloadsOf(contract, method)[0] as SignatureCodec).name,
    means: (target) => isMethod(target, contract, method),
    begin: () => ({ due }),
    read(outcome, _recorded, secrets): unknown {
      const { result } = readStoredOutcome(outcome);
      if (typeof result !== 'string') return undefined;
      const body = Buffer.from(result);
      const message = decodeDescriptor(body, Infinity);
      const reason = message.parentId === step.callId ? settings.signer?.whyRejected(body) : 'it is for another call.';
      if (reason !== undefined) throw new CallError('unauthenticated', `${where} got a message, but ${reason}`);
      const resolved = catalogOf(contract).resolve(message);
      const hidden = hiddenParams(resolved.codec, message);
      if (hidden.length > 0) secrets?.push(resolved.codec.secretsOf(resolved, hidden));
      return [...resolved.values];
    },
  };
}

/** Whether a recorded method is this one, under its present names or former ones. */
function isMethod(target: string, contract: Contract, method: string): boolean {
  const dot = target.lastIndexOf('.');
  const [methods, recorded] = [methodsOf(contract), target.slice(dot + 1)];
  return namesOfContract(contract).includes(target.slice(0, dot)) && methods.get(recorded) === methods.get(method);
}

function instantAfter(until: Duration | Date, now: number, what: string): number {
  const due = types.isDate(until) ? until.getTime() : now + milliseconds(until, what);
  if (isWritableInstant(due)) return due;
  throw new TypeError(`${what} must be a duration or a valid Date, before the year 10000.`);
}
