import type { Entry } from '../entry.js';
import type { Seq } from '../sql/tables.js';
import type { Claim, Ending } from './state-machine.js';

/** A call that may be missing from the ledger, with what it takes to record it. */
interface Arrival {
  readonly entry: Entry;
  /** Its producer recorded it here. */
  readonly recorded: boolean;
}

/** Something that happens to one call. */
export type Change = { readonly id: string } & (
  | (Arrival & {
      readonly type: 'begin';
      readonly claim: Claim;
      readonly attempt: number;
      /** It has no id of its own, so a redelivery would look like another call. The ledger publishes a copy that has. */
      readonly nameless: boolean;
    })
  | (Arrival & {
      readonly type: 'end';
      readonly claim: Claim | undefined;
      readonly ending: Ending;
      readonly children: readonly Entry[];
      /** Nothing is committed yet, so a success stands only if the claim still does. */
      readonly fenced?: boolean;
    })
  | { readonly type: 'close'; readonly claim: Claim }
  | { readonly type: 'progress'; readonly claim: Claim; readonly json: string }
  | { readonly type: 'cancel' | 'discard' }
  | { readonly type: 'replay'; readonly body: Buffer | undefined }
);

/** What the ledger says to a change. */
export type Verdict =
  /** `interrupted`: an earlier attempt began, and never said how it ended. */
  | { readonly is: 'done'; readonly interrupted?: boolean; readonly seq?: Seq }
  /** The call has ended already, as `outcome` says. */
  | { readonly is: 'ended'; readonly outcome: string }
  /** It is a copy from before the call's last failure, and must wait for the retry like the other. */
  | { readonly is: 'stale'; readonly attempts: number; readonly until: number | undefined }
  /** `busy`: a live worker runs it. `kept`: the ledger will publish it in its turn. `conflict`: it is not that call. */
  | { readonly is: 'refused' | 'unknown' | 'busy' | 'kept' | 'conflict' };

export const DONE: Verdict = { is: 'done' };
