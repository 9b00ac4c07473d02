// Tries every case on every way in, and writes what came of each to outcomes.json in the folder that it is given.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { CallError } from 'callbus';
import { Box, received, RESULTS } from './app.js';
import { misnamed, OVER, WITHIN } from './cases.js';
import { openWays } from './ways.js';

const [folder, broker, namespace] = process.argv.slice(2);
const SHARED = [Object, Object.prototype, Array.prototype, Function.prototype, String.prototype, Error.prototype];
const members = () => SHARED.map((one) => [Object.getPrototypeOf(one), Object.getOwnPropertyDescriptors(one)]);
const before = members();
const { ways, bus, http, command, idle, queues, close } = await openWays(folder, broker && { broker, namespace });

/** By way: `accepted`, a CallError's code, or whatever else was thrown. */
async function outcomesOf(attempts, one) {
  const outcomes = {};
  for (const [way, attempt] of Object.entries(attempts)) {
    try {
      const pending = attempt(one);
      if (pending) outcomes[way] = await pending.then(() => 'accepted');
    } catch (error) {
      outcomes[way] = error instanceof CallError ? error.code : `${error.constructor.name}: ${error.message}`;
    }
  }
  return outcomes;
}

async function tableOf(cases, attempts = ways) {
  const table = {};
  for (const [name, one] of Object.entries(cases)) table[name] = await outcomesOf(attempts, one);
  return table;
}

const CALL = `{"interface":"${Box.name}","method":"any","args":[0]}`;
const TOO_MANY = Array(1001).fill(CALL).join(',\n');
const bulk = await outcomesOf({
  'a batch of 1,001': () => http('/v1/calls', `[${TOO_MANY}]`),
  'a batch of five million': () => http('/v1/calls', `[${'{},'.repeat(5_000_000)}{}]`),
  'an HTTP header': () => http('/v1/calls', CALL, { 'x-long': 'x'.repeat(20_000) }),
  'a pack of 1,001': () => queues[0](`{"v":1,"pack":[\n${TOO_MANY}\n]}`),
  'a RabbitMQ pack of 1,001': () => queues[1]?.(`{"v":1,"pack":[\n${TOO_MANY}\n]}`),
});
const over = await tableOf(OVER);
const within = await tableOf(WITHIN);

const names = [];
for (const word of ['__proto__', 'constructor', 'prototype']) {
  await idle();
  received.length = 0;
  const table = await tableOf(misnamed(word));
  const filter = `{"${word}":{"polluted":true}}`;
  table.filter = await outcomesOf({
    'bus.dead.discard': () => bus.dead.discard({ filter: JSON.parse(filter) }),
    'POST /v1/dead/discard': () => http('/v1/dead/discard', `{"filter":${filter}}`),
    'GET /v1/dead': () => http(`/v1/dead?${word}=x`),
    'GET /v1/calls': () => http(`/v1/calls?${word}=x`),
  });
  table['value of a filter'] = await outcomesOf({
    'bus.dead.list': () => bus.dead.list({ filter: { interface: word, method: word, errorName: word } }),
    'GET /v1/dead': () => http(`/v1/dead?interface=${word}&method=${word}`),
    'GET /v1/calls': () => http(`/v1/calls?interface=${word}&method=${word}&arg=${word}`),
    'callbus dead list': () => command('dead', 'list', '--interface', word, '--method', word),
  });
  await idle();
  // Each call that ran has the word in its argument, or else in its headers.
  const carriers = received.map(({ args: [value], headers }) => (value === 0 ? headers : value));
  const intact = carriers.filter((carrier) => Object.hasOwn(Object(carrier), word) && !('polluted' in carrier));
  names.push({ word, table, arrived: carriers.length, intact: intact.length });
}

const results = await tableOf(Object.fromEntries(Object.keys(RESULTS).map((what) => [what, what])), {
  send: async (what) => (await bus.send(Box, (box) => box.make(what))).result(),
  request: (what) => bus.client(Box).make(what),
  'Prefer: wait': (what) => http(`/v1/services/${Box.name}/make`, `["${what}"]`, { prefer: 'wait=30' }),
  'callbus call': (what) => command('call', `${Box.name}.make`, `["${what}"]`),
});

await close();
const untouched = isDeepStrictEqual(members(), before);
writeFileSync(join(folder, 'outcomes.json'), JSON.stringify({ over, within, bulk, results, names, untouched }));
