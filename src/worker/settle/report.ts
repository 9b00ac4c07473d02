import type { Observer } from '../../client/observer.js';
import type { Disposition, Requeue } from '../../ledger/disposition.js';
import type { Logger } from '../../util/logger.js';
import type { HeldCall } from '../policy/held-call.js';

const REQUEUE_LINES: Record<Requeue['reason'], readonly ['debug' | 'warn', string]> = {
  retry: ['warn', 'The attempt failed, and the call will be retried.'],
  outage: ['warn', 'The target is down. The call goes back with no attempt spent.'],
  unknown_method: ['warn', 'This worker lacks the method. The call is offered again, in case a newer one has it.'],
  redelivered: ['warn', 'The worker that held the call never settled it. It goes again.'],
  busy: ['debug', 'Another attempt has the call. This copy waits.'],
  not_due: ['debug', 'The call is not due yet.'],
  returned: ['debug', 'The call was given back.'],
};

/** Writes the log line that says what was done about a call. Its `event` field is the part that programs should read. */
export function logDisposition(logger: Logger, call: HeldCall, disposition: Disposition): void {
  if (disposition.action === 'complete') {
    // Nearly every call comes this way, so the fields are built only if the line will be written.
    if (logger.level !== 'debug' && logger.level !== 'trace') return;
    logger.debug({ event: 'call_succeeded', ...call.logFields() }, 'The call succeeded.');
  } else if (disposition.action === 'suspend') {
    logger.debug({ event: 'call_suspended', ...call.logFields() }, 'The workflow is suspended.');
  } else if (disposition.action === 'drop') {
    logger.debug({ event: 'call_skipped', ...call.logFields() }, 'The ledger has settled the call.');
  } else if (disposition.action === 'requeue') {
    const { reason, notBefore, error } = disposition;
    const [level, message] = REQUEUE_LINES[reason];
    const due = notBefore === undefined ? undefined : new Date(notBefore).toISOString();
    logger[level]({ event: 'call_requeued', reason, ...call.logFields(), due, error }, message);
  } else if (disposition.park) {
    logger.error({ event: 'call_parked', ...call.logFields(), error: disposition.error }, 'The call was parked.');
  } else {
    const { error } = disposition;
    const level = error.code === 'fault' ? 'debug' : 'warn';
    logger[level](
      { event: 'request_failed', ...call.logFields(), error },
      'The request failed, and its caller is told.',
    );
  }
}

/** What metrics call a disposition. */
export function labelOf(disposition: Disposition): Parameters<NonNullable<Observer['settled']>>[1] {
  if (disposition.action === 'complete') return 'succeeded';
  if (disposition.action === 'drop') return 'skipped';
  if (disposition.action === 'suspend') return 'suspended';
  if (disposition.action === 'requeue') return disposition.reason === 'retry' ? 'retried' : 'returned';
  return disposition.park ? 'parked' : 'failed';
}
