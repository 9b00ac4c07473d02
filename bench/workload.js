/** The one service that every peer offers. */
export const INTERFACE = 'bench.Work';

/** With its sequence number, a call's arguments come to about 200 bytes of JSON. */
export const TEXT = 'x'.repeat(190);

/** How many calls a consumer may hold at once. */
export const CONCURRENCY = 500;

/** What the method returns, so that a producer can tell its own reply from another's. */
export const resultOf = (sequence, text) => sequence + text.length;

/** Each is a module in peers/. The first is the baseline of every ratio. */
export const PEERS = ['amqplib', 'callbus'];

const rate = { unit: 'calls/s', digits: 0, of: ({ calls, seconds }) => calls / seconds };
const latency = (name) => ({ unit: 'ms', digits: 2, of: (turn) => turn[name] });

/** `verb` is the producer's function, `calls` the timed calls of a turn, and `rows` what is printed. */
export const MEASURES = {
  sent: { verb: 'send', inFlight: 500, calls: 40_000, rows: { sent: rate } },
  requested: { verb: 'request', inFlight: 100, calls: 25_000, rows: { requested: rate } },
  latency: {
    verb: 'request',
    inFlight: 1,
    calls: 2_000,
    rows: { 'one request, median': latency('median'), 'one request, 99th percentile': latency('p99') },
  },
};
