/* These are apart from their SQL, so that the package's declarations need none of it. */

/** A service that takes no calls until it is resumed. */
export interface PausedService {
  readonly name: string;
  readonly since: Date;
}

/** The calls of one group that have not ended, other than those which wait for a key. */
export interface GroupBacklog {
  readonly interface: string;
  readonly group: string;
  /** Due, and in no worker's hands. */
  readonly waiting: number;
  readonly delayed: number;
  /** In a worker's hands: running, or about to. */
  readonly running: number;
}

/** What each group of a service is held to, across all workers. */
export interface GroupLimits {
  readonly concurrency: number | undefined;
  /** Milliseconds between two starts. */
  readonly gap: number | undefined;
}

/** What the ledger knows of a schedule. */
export interface ScheduleInfo {
  readonly name: string;
  readonly cron: string;
  /** Absent if none was given, which means UTC. */
  readonly timeZone: string | undefined;
  readonly overlap: 'allow' | 'skip';
  readonly interface: string;
  readonly method: string;
  /** It is in an app's code, made by `schedule`, and so cannot be set or removed at run time. */
  readonly declared: boolean;
  readonly paused: boolean;
  /** Absent while it is paused, and after its last tick. */
  readonly nextAt: Date | undefined;
  /** The last tick that sent a call. */
  readonly lastTickAt: Date | undefined;
  /** The last call that it sent, by a tick or by `trigger`. */
  readonly lastCallId: string | undefined;
}
