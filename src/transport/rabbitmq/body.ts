import type { Message } from 'amqplib';
import { messageOf } from '../../call/error-record.js';
import { LIMITS } from '../../call/limits.js';
import type { Logger } from '../../util/logger.js';
import { charsetIn, isCharset, withoutCharset } from '../../wire/descriptor/charset.js';
import { shortString } from './headers.js';

/**
 * A message's body, converted to UTF-8 if its properties declare another charset. Retries, ledger rows and parked
 * copies keep the body but not the properties, so the charset would otherwise be lost. A body that does not fit its
 * charset is left as it is, for the worker to decode or park.
 */
export function readBody({ content, properties }: Message, logger?: Logger): Buffer {
  const charset = charsetIn(shortString(properties.contentType)) ?? asCharset(shortString(properties.contentEncoding));
  if (charset === undefined || content.length > LIMITS.maxBytes) return content;
  try {
    const body = withoutCharset(content, charset, 'It');
    // Conversion can grow a body past the limit, and the broker might then refuse its parked copy.
    return body.length > LIMITS.maxBytes ? content : body;
  } catch (error) {
    logger?.warn({ event: 'charset_ignored', charset }, `A message is taken for UTF-8. ${messageOf(error)}`);
    return content;
  }
}

/** Spring and Celery put the charset in `content_encoding`. Others write such words as `identity` there. */
function asCharset(encoding: string | undefined): string | undefined {
  return encoding !== undefined && isCharset(encoding) ? encoding : undefined;
}
