import type { MessageProperties, Options } from 'amqplib';
import { FRESH_METADATA, type DeliveryMetadata, type Outgoing, type ReplyAddress } from '../transport.js';

/** RabbitMQ's pseudo-queue, whose messages go straight to the AMQP channel that published the request. */
export const DIRECT_REPLY_TO = 'amq.rabbitmq.reply-to';
export const JSON_TYPE = 'application/json';

export const ID = 'callbus-id';
export const ATTEMPTS = 'callbus-attempts';
const CRASHES = 'callbus-strikes';
const UNKNOWN_SINCE = 'callbus-unknown-since';

/** On a pack of requests or of replies: their correlation ids, as a JSON array. */
const TOKENS = 'callbus-tokens';
/** A requester starts its correlation ids with this to show that it can read packed replies. */
const READS_PACKS = 'callbus:';

/** AMQP headers. Any client may have written them, so their values are unchecked. */
export type Headers = Readonly<Record<string, unknown>>;

/**
 * A message's AMQP properties. Nothing of an earlier delivery is among them: no `user_id`, `expiration` or `x-death`.
 * The content type and the id are for other clients and for the broker's tools; callbus reads both from the body.
 * Together they add 4 to 9% to the broker's work for a small message, though either alone adds little.
 */
export function propertiesOf(
  {
    id,
    metadata,
    notBefore = 0,
    replyToken,
    replyTo,
  }: Pick<Outgoing, 'id' | 'metadata' | 'notBefore' | 'replyToken' | 'replyTo'>,
  now: number,
): Options.Publish {
  return {
    persistent: true,
    mandatory: true,
    contentType: JSON_TYPE,
    messageId: shortString(id),
    // AMQP means seconds here, but workers of 0.1.0 measure the time in queue only from milliseconds.
    timestamp: Math.ceil(Math.max(now, notBefore)),
    replyTo: replyToken === undefined ? replyTo?.queue : DIRECT_REPLY_TO,
    correlationId: replyToken === undefined ? replyTo?.token : READS_PACKS + replyToken,
    headers: metadata && metadataHeaders(metadata),
  };
}

/** The properties of a pack of new calls, of which all or none await a reply. A pack has no message id. */
export function packProperties(messages: readonly Outgoing[], now: number): Options.Publish {
  const properties = { ...propertiesOf(messages[0] as Outgoing, now), messageId: undefined };
  if (properties.replyTo === undefined) return properties;
  const tokens = messages.map(({ replyToken = '' }) => READS_PACKS + replyToken);
  return { ...properties, correlationId: undefined, headers: tokensHeader(tokens) };
}

export function tokensHeader(tokens: readonly (string | undefined)[]): Headers {
  return { [TOKENS]: JSON.stringify(tokens) };
}

/** The correlation id of each of a pack's members, as far as it has them. */
export function readTokens({ headers }: MessageProperties): (string | undefined)[] {
  const text: unknown = headers?.[TOKENS];
  try {
    return typeof text === 'string' ? (JSON.parse(text) as unknown[]).map(shortString) : [];
  } catch {
    return [];
  }
}

export function readsPacks({ token }: ReplyAddress): boolean {
  return token?.startsWith(READS_PACKS) === true;
}

/** The reply token inside one of this transport's own correlation ids. */
export function ownToken(correlationId: unknown): string | undefined {
  return typeof correlationId === 'string' ? correlationId.slice(READS_PACKS.length) : undefined;
}

function metadataHeaders({ id, attempts, crashes, unknownSince }: DeliveryMetadata): Headers {
  return {
    [ID]: id,
    [ATTEMPTS]: attempts || undefined,
    [CRASHES]: crashes || undefined,
    [UNKNOWN_SINCE]: unknownSince,
  };
}

/** The metadata in a message's headers. A header that makes no sense counts as absent. */
export function readMetadata(headers: Headers | undefined): DeliveryMetadata {
  if (!headers) return FRESH_METADATA;
  const id = shortString(headers[ID]) || undefined;
  const attempts = count(headers[ATTEMPTS]) ?? 0;
  const crashes = count(headers[CRASHES]) ?? 0;
  const unknownSince = count(headers[UNKNOWN_SINCE]);
  if (id === undefined && attempts === 0 && crashes === 0 && unknownSince === undefined) return FRESH_METADATA;
  return { attempts, crashes, ...(id !== undefined && { id }), ...(unknownSince !== undefined && { unknownSince }) };
}

/** When a message was due. callbus writes milliseconds; others write seconds, which are too coarse to use. */
export function readReadyAt({ timestamp }: MessageProperties): number | undefined {
  return typeof timestamp === 'number' && timestamp > 1e12 ? timestamp : undefined;
}

export function readReplyAddress({ replyTo, correlationId }: MessageProperties): ReplyAddress | undefined {
  const queue = shortString(replyTo);
  return queue ? { queue, token: shortString(correlationId) } : undefined;
}

/**
 * The value, if it is a string that fits an AMQP property (255 bytes). A received one can be longer, because each byte
 * that is not UTF-8 is decoded as a replacement character of three bytes.
 */
export function shortString(value: unknown): string | undefined {
  return typeof value === 'string' && (value.length <= 85 || Buffer.byteLength(value) <= 255) ? value : undefined;
}

/** The value, if it is a number that could be a count or a time. */
export function count(value: unknown): number | undefined {
  return typeof value === 'number' && value >= 0 && value <= Number.MAX_SAFE_INTEGER ? Math.floor(value) : undefined;
}
