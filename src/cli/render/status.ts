import type { Contract } from '../../contract/contract.js';
import type { AttemptRecord, CallRecord, CallStatus, LogLine, Status } from '../../ledger/status.js';
import type { WireArgs } from '../../wire/descriptor/descriptor.js';
import { knowsSensitiveArgs, shownArgs } from '../../wire/redaction/sensitive.js';
import { argumentsSection, codeOf, shortMessage, jsonOf, nameOf } from './call.js';
import { printableLines } from './output.js';
import { stepTree } from './steps.js';
import { facts, paragraphs, section, table, type Column } from './table.js';
import { paint, type Screen, type Tone } from './terminal.js';

const TONES: Partial<Record<Status, Tone>> = { succeeded: 'green', failed: 'red', expired: 'red', retrying: 'yellow' };
const LEVEL_TONES: Partial<Record<LogLine['level'], Tone>> = { warn: 'yellow', error: 'red', fatal: 'red' };
const ATTEMPTS: readonly Column[] = [
  { title: '#' },
  { title: 'STARTED', tone: 'dim' },
  { title: 'TOOK' },
  { title: 'ERROR' },
];

/** The redacted arguments, or nothing if no contract, descriptor or worker has said which of them are sensitive. */
export function vettedArgs({ descriptor, status }: CallRecord, contract: Contract | undefined): WireArgs | undefined {
  if (!descriptor || !knowsSensitiveArgs(descriptor, contract, status.error)) return undefined;
  return shownArgs(descriptor, contract, status.error);
}

/** `children` are the calls of a workflow's steps, by id. */
export function statusDetails(
  call: CallStatus,
  args: WireArgs | undefined,
  children: ReadonlyMap<string, CallStatus>,
  screen: Screen,
): string {
  const { error, history, logs = [], steps = [] } = call;
  const note = call.parked ? ' (parked)' : call.suspended ? ' (suspended)' : '';
  const row = ({ attempt, startedAt, endedAt, error: failure }: AttemptRecord): string[] => [
    String(attempt),
    startedAt.toISOString(),
    endedAt ? `${endedAt.getTime() - startedAt.getTime()} ms` : '',
    shortMessage(failure?.message ?? '', call),
  ];
  return paragraphs(
    facts(
      [
        ['Id', call.id],
        ['Call', nameOf(call), 'cyan'],
        ['Subscriber', call.subscriber],
        ['Status', call.status + note, TONES[call.status] ?? 'bold'],
        ['Code', error && codeOf(error), 'red'],
        ['Parent', call.parentId],
        ['Principal', call.principal],
        ['Group', call.group],
        ['Created', call.createdAt.toISOString()],
        ['Due', call.dueAt?.toISOString()],
        ['Ended', call.endedAt?.toISOString()],
        ['Arguments', args ? undefined : 'add --app FILE to see them', 'dim'],
      ],
      screen,
    ),
    args && argumentsSection(args, screen),
    steps.length > 0 ? section('Steps', (inner) => stepTree(call, children, inner), screen) : undefined,
    history.length > 0 ? section('Attempts', (inner) => table(ATTEMPTS, history.map(row), inner), screen) : undefined,
    logs.length > 0 ? section('Log', (inner) => logText(logs, inner), screen) : undefined,
    section('Progress', jsonOf(call.progress), screen),
    section('Result', jsonOf(call.result), screen),
    section('Error', error?.message, screen),
    section('Data', jsonOf(error?.data), screen),
  );
}

/** No line is cut. What follows a line break is indented, so that a logged value cannot pass for a line of its own. */
function logText(lines: readonly LogLine[], screen: Screen): string {
  const textOf = ({ at, attempt, level, text }: LogLine): string =>
    [
      paint(`${at.toISOString()}  #${attempt}`, 'dim', screen),
      paint(level.padEnd(5), LEVEL_TONES[level], screen),
      printableLines(text).replaceAll('\n', '\n    '),
    ].join('  ');
  return lines.map(textOf).join('\n');
}
