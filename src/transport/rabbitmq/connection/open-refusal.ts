import { connect as connectTcp, isIP } from 'node:net';
import type { Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import type { CloseReason } from './errors.js';
import type { Login } from './login.js';
import type { BrokerNode } from './urls.js';

const PROTOCOL_HEADER = Buffer.from('AMQP\x00\x00\x09\x01', 'latin1');
const METHOD_FRAME = 1;
/** A frame has a type (1 byte), a channel (2) and a size (4), then its payload and an end mark. */
const FRAME_HEADER_BYTES = 7;
const FRAME_END = 0xce;
const CONNECTION_CLASS = 10;
const METHODS = { start: 10, startOk: 11, tune: 30, tuneOk: 31, open: 40, openOk: 41, close: 50, closeOk: 51 } as const;

/**
 * Asks a node why it refuses `connection.open`. amqplib drops the broker's answer to that method, and only the answer
 * tells a missing virtual host from one that is down or full. So this repeats the handshake by hand on a new socket.
 * It resolves to nothing if the node now accepts the connection, or does not answer.
 */
export async function askWhyRefused(
  { address }: BrokerNode,
  { tls, credentials }: Login,
  signal: AbortSignal,
): Promise<CloseReason | undefined> {
  const { protocol, hostname: host, port, vhost } = address;
  const servername = tls.servername ?? (isIP(host) ? undefined : host);
  const target = { host, port, signal };
  const socket = protocol === 'amqps' ? connectTls({ ...tls, ...target, servername }) : connectTcp(target);
  const send = (method: number, ...fields: Buffer[]): boolean => socket.write(frame(method, fields));
  try {
    socket.write(PROTOCOL_HEADER);
    for await (const { method, fields } of methodsFrom(socket)) {
      if (method === METHODS.start) {
        const noProperties = sized(4, '');
        const login = [sized(1, credentials.mechanism), sized(4, credentials.response())];
        send(METHODS.startOk, noProperties, ...login, sized(1, 'en_US'));
      } else if (method === METHODS.tune) {
        // The broker's own proposal is accepted as it is.
        send(METHODS.tuneOk, fields);
        send(METHODS.open, sized(1, decodeURIComponent(vhost) || '/'), sized(1, ''), integer(1, 0));
      } else if (method === METHODS.openOk) {
        send(METHODS.close, integer(2, 200), sized(1, ''), integer(4, 0));
      } else if (method === METHODS.close) {
        send(METHODS.closeOk);
        return { code: fields.readUInt16BE(0), text: fields.toString('utf8', 3, 3 + fields.readUInt8(2)) };
      } else break;
    }
  } catch {
    // A node that fails in this handshake is tried again, like any that cannot be reached.
  } finally {
    socket.destroy();
  }
  return undefined;
}

async function* methodsFrom(socket: Socket): AsyncGenerator<{ method: number; fields: Buffer }> {
  let unread = Buffer.alloc(0);
  for await (const chunk of socket) {
    unread = Buffer.concat([unread, chunk as Buffer]);
    while (unread.length >= FRAME_HEADER_BYTES) {
      const end = FRAME_HEADER_BYTES + unread.readUInt32BE(3);
      if (unread.length <= end) break;
      const payload = unread.subarray(FRAME_HEADER_BYTES, end);
      if (unread[0] === METHOD_FRAME) yield { method: payload.readUInt16BE(2), fields: payload.subarray(4) };
      unread = unread.subarray(end + 1);
    }
  }
}

function frame(method: number, fields: Buffer[]): Buffer {
  const payload = Buffer.concat([integer(2, CONNECTION_CLASS), integer(2, method), ...fields]);
  return Buffer.concat([integer(1, METHOD_FRAME), integer(2, 0), sized(4, payload), integer(1, FRAME_END)]);
}

/** The content, after its length in so many bytes. */
function sized(bytes: number, content: string | Buffer): Buffer {
  return Buffer.concat([integer(bytes, Buffer.byteLength(content)), Buffer.from(content)]);
}

function integer(bytes: number, value: number): Buffer {
  const buffer = Buffer.alloc(bytes);
  buffer.writeUIntBE(value, 0, bytes);
  return buffer;
}
