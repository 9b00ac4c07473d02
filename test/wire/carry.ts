import { CallError, capture, contract, method, param } from 'callbus';
import { Catalog } from '../../src/wire/catalog.js';
import { decodeDescriptor, encodeDescriptor } from '../../src/wire/descriptor/descriptor.js';

export const MAX_BYTES = 1024 * 1024;

/** The wire of `a.B.f`, with no broker: each function gives the arguments that a worker would call it with. */
export function wireOf(options) {
  const Service = contract('a.B', { f: method(options) });
  const catalog = new Catalog([Service]);
  const read = (body) => catalog.resolve(decodeDescriptor(Buffer.from(body), MAX_BYTES)).values;
  const describe = (...args) => capture(Service, (s) => s.f(...args));
  return {
    read,
    describe,
    pass: (...args) => read(encodeDescriptor(describe(...args), MAX_BYTES)),
    post: (args) => read(`{"interface":"a.B","method":"f","args":${args}}`),
  };
}

/** The same for one parameter, called `x`. */
export function wireFor(schema, options?) {
  const wire = wireOf({ params: [param('x', schema, options)] });
  return { pass: (value) => wire.pass(value)[0], post: (json) => wire.post(`[${json}]`)[0] };
}

/** `code: message` of the CallError that the action must throw. */
export function refusal(action) {
  try {
    action();
  } catch (error) {
    if (error instanceof CallError) return `${error.code}: ${error.message}`;
    throw error;
  }
  throw new Error('It was accepted.');
}
