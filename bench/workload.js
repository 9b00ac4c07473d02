/** The one service that every peer offers. */
export const INTERFACE = 'bench.Work';

/** With its sequence number, this text makes a call's arguments about that many bytes of JSON. */
export const textOf = (bytes) => 'x'.repeat(bytes - 10);

/** What the method returns, so that a producer can tell its own reply from another's. */
export const resultOf = (sequence, text) => sequence + text.length;

export const sending = { verb: 'send', inFlight: 500, concurrency: 500, bytes: 200, methods: 5, workers: 1 };
export const requesting = { ...sending, verb: 'request', inFlight: 100 };
