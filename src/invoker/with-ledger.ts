// The parts of a worker that need the ledger. They are loaded only by a worker that has one.
export { ActivityCounter } from './activity-counter.js';
export { Housekeeping } from './housekeeping.js';
export { Journal } from './journal.js';
export { RateLimiter } from './rate-limiter.js';
export { Scheduler } from './scheduler.js';
export { Rescuer } from './rescuer.js';
