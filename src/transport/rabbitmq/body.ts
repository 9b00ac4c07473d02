import type { Message } from 'amqplib';
import { messageOf } from '../../call/error-record.js';
import { LIMITS } from '../../call/limits.js';
import type { Logger } from '../../util/logger.js';
import { charsetIn, isCharset, withoutCharset } from '../../wire/descriptor/charset.js';
import { shortString } from './headers.js';

/**
 * A message's body, readable by itself. A retry, a ledger's row and a parked copy carry no properties, so a body in a
 * declared charset becomes UTF-8 here. One that does not fit its charset stays as it is, for the worker to judge.
 */
export function readBody({ content, properties }: Message, logger?: Logger): Buffer {
  const charset = charsetIn(shortString(properties.contentType)) ?? asCharset(shortString(properties.contentEncoding));
  if (charset === undefined || content.length > LIMITS.maxBytes) return content;
  try {
    const body = withoutCharset(content, charset, 'It');
    // The broker might not take its parked copy.
    return body.length > LIMITS.maxBytes ? content : body;
  } catch (error) {
    logger?.warn({ charset }, `A message is taken for UTF-8. ${messageOf(error)}`);
    return content;
  }
}

/** Spring and Celery put the charset in `content_encoding`. Others write such words as `identity` there. */
function asCharset(encoding: string | undefined): string | undefined {
  return encoding !== undefined && isCharset(encoding) ? encoding : undefined;
}
