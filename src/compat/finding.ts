/**
 * `break`: an old producer, a queued call or a waiting caller would fail. `unknown`: the contracts do not show whether
 * one would. `workers_first`: nothing fails, provided that every worker is new before any producer is.
 */
export const LEVELS = ['break', 'unknown', 'workers_first'] as const;
export type Level = (typeof LEVELS)[number];

/** What one change means for a deploy. */
export interface Remark {
  readonly level: Level;
  readonly message: string;
}

/** A remark about an interface or a method, such as `shop.Billing.charge`. */
export interface Finding extends Remark {
  readonly subject: string;
}

export const breaks = (message: string): Remark => ({ level: 'break', message });
export const unknown = (message: string): Remark => ({ level: 'unknown', message });
export const workersFirst = (message: string): Remark => ({ level: 'workers_first', message });

export function isBreak({ level }: Remark): boolean {
  return level === 'break';
}
