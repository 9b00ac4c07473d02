import type { ThrownRecord } from '../call/error-record.js';
import { plural, truncate } from '../call/text.js';
import type { ParkedCall } from '../producer/parked.js';
import { columns, printableLines } from './output.js';

const HEADINGS = ['ID', 'PARKED', 'CALL', 'ATTEMPTS', 'CODE', 'MESSAGE'];
const MESSAGE_WIDTH = 80;
const BODY_PREVIEW = 2000;

/** One line for each call. */
export function parkedTable(calls: readonly ParkedCall[]): string {
  return columns([
    HEADINGS,
    ...calls.map((call) => [
      call.id,
      call.failedAt.toISOString().replace(/\.\d+/, ''),
      nameOf(call),
      String(call.attempts),
      call.error.code,
      truncate(call.error.message.replace(`${nameOf(call)}: `, '').replace(/\s+/g, ' '), MESSAGE_WIDTH),
    ]),
  ]);
}

/** All that is known of one call. */
export function parkedDetails(call: ParkedCall): string {
  const { error, descriptor, body } = call;
  const facts = columns([
    ['Id', call.id],
    ['Call', nameOf(call)],
    ['Parked', call.failedAt.toISOString()],
    ['Attempts', String(call.attempts)],
    ['Code', error.name === undefined ? error.code : `${error.code} (${error.name})`],
  ]);
  const sections = [
    section('Message', error.message),
    section('Data', error.data === undefined ? undefined : JSON.stringify(error.data, undefined, 2)),
    section('Stack', error.stack),
    ...causes(error.cause?.cause),
    section('Descriptor', descriptor && JSON.stringify(descriptor, undefined, 2)),
    body && section(`Body (${plural(body.length, 'byte')}; --json has them exactly)`, preview(body)),
  ];
  return [facts, ...sections.filter((text) => text !== undefined)].join('\n\n');
}

function nameOf(call: ParkedCall): string {
  return [call.interface, call.method].filter((part) => part !== '').join('.') || '(unknown)';
}

function causes(cause: ThrownRecord | undefined): (string | undefined)[] {
  return cause ? [section('Caused by', cause.stack ?? `${cause.name}: ${cause.message}`), ...causes(cause.cause)] : [];
}

function preview(body: Uint8Array): string {
  return truncate(Buffer.from(body).toString(), BODY_PREVIEW);
}

function section(title: string, text: string | undefined): string | undefined {
  return text === undefined ? undefined : `${title}:\n${printableLines(text).replace(/^/gm, '  ')}`;
}
