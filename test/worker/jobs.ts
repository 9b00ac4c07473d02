import { contract, currentCall, fault, implement, method, param, t } from 'callbus';
import { ProducerBus } from '../../src/client/producer-bus.js';
import { FRESH_METADATA } from '../../src/transport/transport.js';
import { waitFor } from '../support/index.js';

export const Refused = fault('Refused', t.Object({ reason: t.String() }));
const job = method({ params: [param('name', t.String())], returns: t.String(), faults: [Refused] });
export const Jobs = contract('faults.Jobs', { run: job, other: job });

/** A service that notes each start, then does what `act(name, call, scope)` says. */
export function jobs(act = () => {}, options = {}) {
  const starts = [];
  const target = (scope) => {
    const run = async (name) => {
      const call = currentCall();
      starts.push({ name, id: call.id, attempt: call.attempt, at: Date.now() });
      return (await act(name, call, scope)) ?? name;
    };
    return { run, other: run };
  };
  const of = (name) => starts.filter((start) => start.name === name);
  return {
    service: implement(Jobs, target, options),
    starts,
    of,
    attempts: (name) => of(name).map(({ attempt }) => attempt),
    started: (name, times = 1) => waitFor(() => of(name)[times - 1], { what: `start ${times} of ${name}` }),
  };
}

export const send = (bus, name, options = {}) => bus.send(Jobs, (j) => j.run(name), { id: name, ...options });

/** Queues what the SDK would refuse to: bytes, or the fields of a descriptor. */
export function inject(bus, content, message = {}) {
  const body = Buffer.isBuffer(content)
    ? content
    : Buffer.from(JSON.stringify({ interface: Jobs.name, method: 'run', args: [content.id], ...content }));
  const { transport } = ProducerBus.producerOf(bus);
  const { crashes = 0, ...rest } = message;
  const metadata = { ...FRESH_METADATA, crashes };
  return transport.publish({ id: content.id ?? 'raw', interface: Jobs.name, lane: 'normal', body, metadata, ...rest });
}

export const stats = (bus, name = Jobs.name) => ProducerBus.producerOf(bus).transport.stats(name);

/** The parked calls by id, once there are this many. */
export async function parked(bus, count) {
  await waitFor(async () => (await bus.dead.count()) >= count, { what: `${count} parked calls` });
  const list = await bus.dead.list();
  if (list.length !== count) throw new Error(`More than ${count} are parked: ${list.map(({ id }) => id).join()}.`);
  return Object.fromEntries(list.map((call) => [call.id, call]));
}

/** `code/attempts` of each. */
export const verdicts = (calls) =>
  Object.fromEntries(Object.values(calls).map(({ id, error, attempts }) => [id, `${error.code}/${attempts}`]));

export const names = (prefix, length) => Array.from({ length }, (_, index) => `${prefix}${index}`);

export const untilAborted = ({ signal }) =>
  new Promise((_resolve, reject) => signal.addEventListener('abort', () => reject(signal.reason)));
