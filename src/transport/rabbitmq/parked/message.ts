import { createHash } from 'node:crypto';
import type { Message, Options } from 'amqplib';
import type { ErrorRecord } from '../../../call/error-record.js';
import { isErrorCode } from '../../../call/errors.js';
import { callIdAt, subscriberIn } from '../../../contract/address.js';
import { quote, truncate } from '../../../util/text.js';
import type { Parked } from '../../transport.js';
import { ATTEMPTS, count, ID, shortString, type Headers } from '../headers.js';
import type { Topology } from '../topology/topology.js';

const INTERFACE = 'callbus-interface';
const METHOD = 'callbus-method';
const FAILED_AT = 'callbus-failed-at';
const ERROR = 'callbus-error';
/** Names come from untrusted messages, so they are cut short: all the headers must fit in one frame. */
const MAX_NAME_LENGTH = 1000;
const MAX_DATE_MS = 8.64e15;

/** The AMQP properties of a parked call. Its body stays as it was. */
export function parkedProperties(parked: Parked): Options.Publish {
  return {
    persistent: true,
    mandatory: true,
    messageId: shortString(parked.id),
    headers: {
      [ID]: truncate(parked.id, MAX_NAME_LENGTH),
      [INTERFACE]: truncate(parked.interface, MAX_NAME_LENGTH),
      [METHOD]: truncate(parked.method, MAX_NAME_LENGTH),
      [ATTEMPTS]: parked.attempts,
      [FAILED_AT]: parked.failedAt,
      [ERROR]: JSON.stringify(parked.error),
    },
  };
}

/** Reads any message in the dead queue, whoever put it there. The same message always gets the same id. */
export function readParked({ content: body, properties, fields }: Message, topology: Topology): Parked {
  const headers: Headers = properties.headers ?? {};
  const attempts = count(headers[ATTEMPTS]) ?? 0;
  const error = fieldsOf(text(headers[ERROR]));
  if (isErrorCode(error.code) && typeof error.message === 'string') {
    return {
      id: text(headers[ID]) || hashOf(body),
      interface: text(headers[INTERFACE]),
      method: text(headers[METHOD]),
      body,
      attempts,
      failedAt: instant(headers[FAILED_AT]),
      error: error as unknown as ErrorRecord,
    };
  }
  const descriptor = fieldsOf(body.toString().replace(/^\ufeff/, ''));
  const death = lastDeath(headers);
  const delayedFor = /^(?:[01]\.)+(.*)/.exec(fields.routingKey)?.[1];
  const home = topology.interfaceOf(death.queue) ?? topology.interfaceOf(delayedFor ?? '');
  // An event goes back to its subscriber's queue alone, never to the service that implements its interface.
  const address =
    home !== undefined && subscriberIn(home) !== undefined ? home : (shortString(descriptor.interface) ?? home ?? '');
  const id = shortString(descriptor.id);
  return {
    id: (id && callIdAt(address, id)) || shortString(headers[ID]) || hashOf(body),
    interface: address,
    method: shortString(descriptor.method) ?? '',
    body,
    attempts,
    failedAt: death.at,
    // The broker parked this call, so no worker has marked its sensitive arguments. All of them are hidden.
    error: {
      ...explain(death, topology.interfaceOf(death.queue) === undefined ? delayedFor : undefined),
      sensitive: true,
    },
  };
}

interface Death {
  readonly reason: string;
  readonly queue: string;
  readonly at: number;
}

/** The broker lists the times that it dead-lettered a message, latest first. */
function lastDeath(headers: Headers): Death {
  const deaths = headers['x-death'];
  const { reason, queue, time } = Object(Array.isArray(deaths) ? deaths[0] : undefined) as Headers;
  const seconds = count((Object(time) as Headers).value) ?? 0;
  return { reason: text(reason), queue: text(queue), at: instant(seconds * 1000) };
}

function explain({ reason, queue }: Death, missingQueue: string | undefined): ErrorRecord {
  const where = `the queue ${quote(missingQueue ?? queue, 255)}`;
  if (missingQueue !== undefined) {
    return { code: 'unavailable', message: `The call fell due while ${where} or its binding was missing. Replay it.` };
  }
  switch (reason) {
    case 'delivery_limit':
      return {
        code: 'crashed',
        message:
          `The call reached the delivery limit of ${where}: it was handed out again and again, and never settled. ` +
          'Find out why its workers die or lose their connection, then replay it.',
      };
    case 'expired':
      return {
        code: 'deadline_exceeded',
        message: `The call expired in ${where} before a worker took it. Replay it if it is still wanted.`,
      };
    case '':
      return {
        code: 'invalid_descriptor',
        message: 'The message was put among the parked calls with no reason given. Replay it or discard it.',
      };
    default:
      return {
        code: 'unavailable',
        message: `The broker took the call out of ${where} (${quote(reason)}). Replay it if it is still wanted.`,
      };
  }
}

function fieldsOf(json: string): Headers {
  // A failed parse is slow, and a scan may meet many.
  if (!json.includes('{')) return {};
  try {
    return Object(JSON.parse(json)) as Headers;
  } catch {
    return {};
  }
}

function text(value: unknown): string {
  return typeof value === 'string' ? value : '';
}

function instant(value: unknown): number {
  return Math.min(count(value) ?? 0, MAX_DATE_MS);
}

function hashOf(body: Buffer): string {
  return createHash('sha256').update(body).digest('hex').slice(0, 32);
}
