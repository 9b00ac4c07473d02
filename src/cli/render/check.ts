import { isBreak, LEVELS, type Finding, type Level } from '../../compat/finding.js';
import type { QueuedReport } from '../../compat/queued.js';
import { plural } from '../../util/text.js';

const HEADINGS: Record<Level, string> = {
  break: 'Breaks old producers, queued calls or waiting callers:',
  unknown: 'Cannot tell:',
  workers_first: 'Deploy workers before producers:',
};

/** The comparison with the snapshot, as people read it. */
export function findingLines(findings: readonly Finding[], changed: boolean, path: string): string[] {
  const lines = LEVELS.flatMap((level) => {
    const group = findings
      .filter((one) => one.level === level)
      .map(({ subject, message }) => `  ${subject}: ${message}`);
    return group.length > 0 ? [HEADINGS[level], ...group, ''] : [];
  });
  if (findings.some(isBreak)) return lines;
  if (!changed) return [...lines, `The contracts match ${path}.`];
  const sure = findings.every(({ level }) => level !== 'unknown');
  const verdict = sure ? 'The changes are compatible.' : 'No break was found.';
  return [...lines, `${verdict} Once they are deployed, record them with --update.`];
}

/** What would become of the waiting calls. */
export function queuedLines(report: QueuedReport): string[] {
  const { checked, refusals, sleeping, stranded, unchecked, retired, foreign } = report;
  const lines = refusals.map(({ subject, count, reason, alreadyParked }) => {
    const effect = alreadyParked
      ? `${plural(count, 'parked call')} would fail again`
      : `${plural(count, 'waiting call')} would fail`;
    return `${subject}: ${effect}: ${reason}`;
  });
  for (const { subject, count, reason } of stranded) {
    lines.push(`${subject}: ${plural(count, 'sleeping call')} would be stranded: ${reason}`);
  }
  for (const { interface: name, count } of unchecked) {
    const where = name === undefined ? 'The delay ladder, for all interfaces' : name;
    lines.push(
      `${where}: ${plural(count, 'waiting call')} unchecked: only the broker has ${count === 1 ? 'it' : 'them'}`,
    );
  }
  for (const { name, interface: to, waiting, consumers } of retired) {
    const readers = consumers === 0 ? 'no worker reads it' : `${plural(consumers, 'worker')} reading it`;
    lines.push(
      `warning: ${name} subscribes to ${to}, but not in this app: ${plural(waiting, 'event')} waiting, and ${readers}. ` +
        `If it is retired, run: callbus subscriptions remove ${name} --interface ${to}`,
    );
  }
  if (foreign > 0) lines.push(`Left out: ${plural(foreign, 'call')} of interfaces that are not this app's.`);
  const total = unchecked.reduce((sum, { count }) => sum + count, 0);
  const rest = total > 0 ? `, and left ${total.toLocaleString('en-US')} unchecked` : '';
  const asleep = sleeping > 0 ? ` and ${plural(sleeping, 'sleeping call')}` : '';
  return [...lines, `Checked ${plural(checked, 'waiting call')}${asleep}${rest}.`];
}
