// Lets requests time out, answers them late, and prints what the caller saw.
// Usage: node --expose-gc late-replies.js COUNT
import { connect, contract, method, param, t } from 'callbus';
import { ProducerBus } from '../../dist/client/producer-bus.js';

const ROUND = 2500;
const Echo = contract('late.Echo', { say: method({ params: [param('text', t.String())], returns: t.String() }) });
const [caller, responder] = [await connect(), await connect()];
const seen = { timedOut: 0, late: 0, crossed: 0 };

// A worker never starts a call after its deadline, so this stands in for one that began in time and was slow.
const held = [];
await ProducerBus.producerOf(responder).transport.consume(
  { interface: Echo.name, lane: 'normal' },
  2000,
  (delivery) => {
    const { id, args } = JSON.parse(delivery.body);
    held.push({ to: delivery.replyTo, body: Buffer.from(JSON.stringify({ v: 1, id, ok: true, result: args[0] })) });
    const replies = args[0] === 'live' ? held.splice(0) : [];
    if (replies.length > 0) seen.late += replies.length - 1;
    void delivery.settle({ replies });
  },
);

async function round() {
  const hasty = caller.client(Echo, { timeout: 200 });
  const codes = await Promise.all(Array.from({ length: ROUND }, () => hasty.say('late').catch(({ code }) => code)));
  seen.timedOut += codes.filter((code) => code === 'deadline_exceeded').length;
  // Every late reply of the round arrives while this request waits.
  if ((await caller.client(Echo).say('live')) !== 'live') seen.crossed++;
}

function heap() {
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}

await round();
const before = heap();
for (let sent = ROUND; sent < Number(process.argv[2]); sent += ROUND) await round();
const grown = heap() - before;
await Promise.all([caller.close(), responder.close()]);
process.stdout.write(JSON.stringify({ ...seen, grown }));
