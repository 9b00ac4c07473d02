import type { Around } from '../../call/interceptor.js';
import type { Bus } from '../../client/bus.js';
import type { Producer } from '../../client/producer.js';
import type { Settings } from '../../client/settings.js';
import type { Resolved } from '../../wire/overloads/overloads.js';
import type { MethodPolicy, Service } from '../define/service.js';
import type { HeldCall } from '../policy/held-call.js';
import type { CallClaims } from '../settle/call-claims.js';
import type { Slot } from './slots.js';

/** A held call whose method and arguments have been resolved, so that it can be attempted. */
export interface Job {
  readonly call: HeldCall;
  readonly resolved: Resolved;
  readonly service: Service;
  readonly policy: MethodPolicy;
  /** The method's interceptors, if it has any. */
  readonly chain: Around | undefined;
  /** Which overload was chosen, where there are several. */
  readonly argTypes: string[] | undefined;
  /** Once its service has given it one. */
  slot: Slot | undefined;
}

/** What the attempts of one worker share. */
export interface WorkerContext {
  readonly bus: Bus;
  readonly producer: Pick<Producer, 'builder' | 'sender' | 'tracker' | 'observers' | 'transport' | 'ledger'>;
  readonly settings: Settings;
  readonly claims: CallClaims | undefined;
}
