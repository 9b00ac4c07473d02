import type { GroupBacklog, PausedService, Schedule, Subscription } from '../../http/describe/bodies.js';
import { nameOf } from './call.js';
import { table, type Column } from './table.js';
import type { Screen } from './terminal.js';

const PAUSED: readonly Column[] = [{ title: 'SERVICE', tone: 'cyan' }, { title: 'SINCE' }];
const GROUPS: readonly Column[] = [
  { title: 'SERVICE', tone: 'cyan' },
  { title: 'WAITING' },
  { title: 'RUNNING' },
  { title: 'DELAYED' },
  { title: 'GROUP' },
];
const SCHEDULES: readonly Column[] = [
  { title: 'NAME' },
  { title: 'CRON' },
  { title: 'ZONE', tone: 'dim', spare: true },
  { title: 'NEXT' },
  { title: 'OVERLAP', tone: 'dim', spare: true },
  { title: 'SET', tone: 'dim', spare: true },
  { title: 'CALL', tone: 'cyan' },
];
const SUBSCRIPTIONS: readonly Column[] = [
  { title: 'SUBSCRIBER' },
  { title: 'INTERFACE', tone: 'cyan' },
  { title: 'WAITING' },
  { title: 'WORKERS' },
  { title: 'METHODS' },
];

export function subscriptionsTable(subscriptions: readonly Subscription[], screen: Screen): string {
  const rows = subscriptions.map((one) => [
    one.name,
    one.interface,
    String(one.waiting),
    String(one.consumers),
    one.methods.join(', '),
  ]);
  return table(SUBSCRIPTIONS, rows, screen);
}

export function pausedTable(services: readonly PausedService[], screen: Screen): string {
  const rows = services.map(({ name, since }) => [name, toSeconds(since)]);
  return table(PAUSED, rows, screen);
}

export function groupsTable(groups: readonly GroupBacklog[], screen: Screen): string {
  const rows = groups.map((one) => [one.interface, ...[one.waiting, one.running, one.delayed].map(String), one.group]);
  return table(GROUPS, rows, screen);
}

export function schedulesTable(schedules: readonly Schedule[], screen: Screen): string {
  const rows = schedules.map((one) => [
    one.name,
    one.cron,
    one.timeZone ?? 'UTC',
    one.paused ? 'paused' : toSeconds(one.next[0] ?? 'never'),
    one.overlap,
    one.declared ? 'in code' : 'at run time',
    nameOf(one),
  ]);
  return table(SCHEDULES, rows, screen);
}

function toSeconds(instant: string): string {
  return instant.replace(/\.\d+/, '');
}
