import { once } from 'node:events';
import { connect } from 'node:net';
import { INTERFACE } from './workload.js';

/**
 * A producer that posts each call, over connections that are kept alive. It writes HTTP by hand: a real client would
 * take more of the processor than the server does, and so hide any difference between two servers.
 */
export async function startPoster(url, connections) {
  const { hostname, port, host } = new URL(url);
  const head = `POST /v1/services/${INTERFACE}/run HTTP/1.1\r\nHost: ${host}\r\nContent-Type: application/json\r\n`;
  const idle = [];
  while (idle.length < connections) {
    const line = { socket: connect({ host: hostname, port, noDelay: true }), answer: '' };
    line.socket.setEncoding('latin1').on('data', (text) => {
      // Both servers answer with a JSON object, and nothing before its end has a closing brace.
      if (!(line.answer += text).endsWith('}')) return;
      if (!line.answer.startsWith('HTTP/1.1 202')) throw new Error(`The call was refused:\n${line.answer}`);
      line.answer = '';
      idle.push(line);
      line.resolve();
    });
    await once(line.socket, 'connect');
    idle.push(line);
  }
  const send = (...args) =>
    new Promise((resolve) => {
      const [line, body] = [idle.pop(), JSON.stringify(args)];
      line.resolve = resolve;
      line.socket.write(`${head}Content-Length: ${body.length}\r\n\r\n${body}`);
    });
  return { send, close: () => idle.forEach(({ socket }) => socket.destroy()) };
}
