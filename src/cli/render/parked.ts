import type { ThrownRecord } from '../../call/error-record.js';
import type { ParkedCall } from '../../client/parked/types.js';
import type { Contract } from '../../contract/contract.js';
import { plural } from '../../util/text.js';
import { outlineOf, shownArgs, shownDescriptor } from '../../wire/redaction/sensitive.js';
import { argumentsSection, codeOf, shortMessage, jsonOf, nameOf } from './call.js';
import { facts, paragraphs, section, table, type Column } from './table.js';
import type { Screen } from './terminal.js';

const COLUMNS: readonly Column[] = [
  { title: 'ID' },
  { title: 'PARKED', tone: 'dim', spare: true },
  { title: 'CALL', tone: 'cyan' },
  { title: 'ATTEMPTS', spare: true },
  { title: 'CODE', tone: 'red' },
  { title: 'MESSAGE' },
];

/** One row for each call. */
export function parkedTable(calls: readonly ParkedCall[], screen: Screen): string {
  const rows = calls.map((call) => [
    call.id,
    call.failedAt.toISOString().replace(/\.\d+/, ''),
    call.subscriber === undefined ? nameOf(call) : `${nameOf(call)} for ${call.subscriber}`,
    String(call.attempts),
    call.error.code,
    shortMessage(call.error.message, call),
  ]);
  return table(COLUMNS, rows, screen);
}

/** All that may be shown of one call. */
export function parkedDetails(call: ParkedCall, contract: Contract | undefined, screen: Screen): string {
  const { error, descriptor, body } = call;
  const causes = (cause: ThrownRecord | undefined): (string | undefined)[] =>
    cause
      ? [section('Caused by', cause.stack ?? `${cause.name}: ${cause.message}`, screen), ...causes(cause.cause)]
      : [];
  return paragraphs(
    facts(
      [
        ['Id', call.id],
        ['Call', nameOf(call), 'cyan'],
        ['Subscriber', call.subscriber],
        ['Parked', call.failedAt.toISOString()],
        ['Attempts', String(call.attempts)],
        ['Code', codeOf(error), 'red'],
      ],
      screen,
    ),
    descriptor && argumentsSection(shownArgs(descriptor, contract, error), screen),
    section('Message', error.message, screen),
    section('Data', jsonOf(error.data), screen),
    section('Stack', error.stack, screen),
    ...causes(error.cause?.cause),
    section('Descriptor', jsonOf(descriptor && shownDescriptor(descriptor, contract, error)), screen),
    body && section(`Body (${plural(body.length, 'byte')}; its values may be sensitive)`, outlineOf(body), screen),
  );
}
