import { contract, currentCall, defineApp, implement, method, param, t } from 'callbus';

const taking = (schema) => method({ params: [param('x', schema)] });

export const Box = contract('limits.Box', {
  any: taking(t.Unknown()),
  bytes: taking(t.Bytes()),
  big: taking(t.BigInt()),
  bigs: taking(t.Array(t.BigInt())),
  decimal: taking(t.Decimal()),
  secret: method({ params: [param('x', t.Array(t.Array(t.Array(t.Integer()))), { sensitive: true })] }),
  many: method({ params: [param.rest('xs', t.String())] }),
  make: method({
    params: [param('what', t.String())],
    returns: t.Object({ any: t.Optional(t.Unknown()), big: t.Optional(t.BigInt()) }),
  }),
});

export const nested = (depth) => (depth === 0 ? 0 : [nested(depth - 1)]);
/** Forty small arrays in memory, and terabytes as JSON. */
export const doubling = () => Array.from({ length: 40 }).reduce((inner) => [inner, inner], 0);

export const RESULTS = {
  size: () => ({ any: 'x'.repeat(1024 * 1024) }),
  nesting: () => ({ any: nested(64) }),
  digits: () => ({ big: 1n << 3_400_000n }),
  'repeated parts': () => ({ any: doubling() }),
};

/** What the service has been called with. */
export const received = [];

const keep = (...args) => void received.push({ id: currentCall().id, args, headers: currentCall().headers });
const keepers = Object.fromEntries(Object.keys(Box.methods).map((name) => [name, keep]));

export default defineApp({ services: [implement(Box, { ...keepers, make: (what) => RESULTS[what]() })] });
