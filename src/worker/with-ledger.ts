// The parts of a worker that need the ledger. They are loaded only by a worker that has one.
export { ActivityCounter } from './settle/activity-counter.js';
export { Housekeeping } from './maintenance/maintenance.js';
export { Journal } from './settle/call-claims.js';
export { RateLimiter } from './intake/rate-limiter.js';
export { Scheduler } from './maintenance/scheduler.js';
export { Rescuer } from './maintenance/rescuer.js';
