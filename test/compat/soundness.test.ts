import { capture, contract, method, param, t } from 'callbus';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { compareSnapshots } from '../../src/compat/compare.js';
import { successorOf } from '../../src/compat/overloads.js';
import { takeSnapshot } from '../../src/compat/snapshot.js';
import { Catalog, overloadsOf } from '../../src/wire/catalog.js';

// The same few schemas come up in every contract, and compiling each anew would take most of the time.
vi.mock('../../../src/wire/validator.js', async (original) => {
  const [real, compiled] = [await original(), new Map()];
  const validatorFor = (schema, root = schema) => {
    const key = JSON.stringify([schema, root.$defs]);
    if (!compiled.has(key)) compiled.set(key, real.validatorFor(schema, root));
    return compiled.get(key);
  };
  return { ...real, validatorFor };
});

const [int, num, text] = [t.Integer(), t.Number(), t.String()];
const at = new Date(0);
/** Each type with values of its own. Neighbours are related, so that a step along the list narrows or widens. */
const TYPES = [
  [t.Integer({ minimum: 1 }), [1, 7]],
  [int, [-1, 1]],
  [num, [0.5, 1]],
  [t.Union([num, t.Null()]), [null, 0.5, 1]],
  [t.BigInt(), [5n]],
  [t.Literal('a'), ['a']],
  [t.String({ minLength: 1 }), ['a', '5', at.toISOString()]],
  [text, ['', 'a', '5']],
  [t.Date(), [at]],
  [t.Array(int), [[], [1]]],
  [t.Array(num), [[], [0.5]]],
  [t.Object({ x: int, y: t.Date() }), [{ x: 1, y: at }]],
  [t.Object({ x: int }), [{ x: 1 }, { x: 1, y: 'no date' }]],
  [t.Object({ x: num, y: t.Optional(text) }), [{ x: 0.5 }, { x: 1, y: 'a' }]],
  [t.Boolean(), [true]],
];
const KINDS = ['required', 'optional', 'rest'];

const type = fc.nat(TYPES.length - 1);
const parameter = fc.record({ name: fc.constantFrom('a', 'b', 'c'), kind: fc.constantFrom(0, 0, 0, 1, 1, 2), type });
const overload = fc.record({
  params: fc.uniqueArray(parameter, { maxLength: 2, selector: ({ name }) => name }),
  returns: type,
});
const edit = fc.record({ how: fc.nat(8), which: fc.nat(5), step: fc.constantFrom(1, 1, -1), parameter, overload });
const cases = fc.tuple(
  fc.array(overload, { minLength: 1, maxLength: 3 }),
  fc.array(edit, { minLength: 1, maxLength: 2 }),
);

function edited(overloads, edits) {
  const list = structuredClone(overloads);
  for (const { how, which, step, parameter, overload } of edits) {
    const target = list[which % list.length];
    const first = target.params[which % target.params.length] ?? {};
    const moved = (index) => (index + step + TYPES.length) % TYPES.length;
    [
      () => (first.type = moved(first.type)),
      () => (first.type = moved(first.type)),
      () => (first.kind = parameter.kind),
      () => (first.name = parameter.name),
      () => target.params.push({ ...parameter }),
      () => (target.returns = moved(target.returns)),
      () => list.unshift(structuredClone(overload)),
      () => list.push({ ...target, params: target.params.map((one) => ({ ...one, type: moved(one.type) })) }),
      () => list.length > 1 && list.splice(which % list.length, 1),
    ][how]();
  }
  return list;
}

const declare = ({ name, kind, type }) => (kind === 0 ? param : param[KINDS[kind]])(name, TYPES[type][0]);
const contractOf = (overloads) =>
  contract('a.B', {
    m: overloads.map(({ params, returns }) => method({ params: params.map(declare), returns: TYPES[returns][0] })),
  });

function attempt(work) {
  try {
    return work();
  } catch (error) {
    if (error instanceof TypeError || error.name === 'CallError') return undefined;
    throw error;
  }
}

/** Calls as the SDK writes them, and as a person would: without types, by position and by name. */
function callsOf(Old, overloads) {
  const lists = overloads.flatMap(({ params }) =>
    params.reduce(
      (heads, { kind, type }) => {
        const values = TYPES[type][1];
        const tails = [...values.map((value) => [value]), ...[[], [[undefined]], [[], values]][kind]];
        return heads.flatMap((head) => tails.map((tail) => [...head, ...tail]));
      },
      [[]],
    ),
  );
  const catalog = new Catalog([Old]);
  return lists.flatMap((args) => {
    const typed = attempt(() => capture(Old, (service) => service.m(...args)));
    if (!typed) return [];
    const { codec, wire } = catalog.resolve(typed);
    const named = { ...typed, args: codec.byName(wire) };
    return [typed, named].flatMap((call) => [call, { ...call, argTypes: undefined }]);
  });
}

/** What really goes wrong, found by running old calls and new results. */
function harmOf(Old, New, olds, news) {
  const [before, after] = [Old, New].map((one) => takeSnapshot([one]).interfaces[0].methods[0].overloads);
  const [oldCatalog, newCatalog] = [new Catalog([Old]), new Catalog([New])];
  for (const call of callsOf(Old, olds)) {
    const was = attempt(() => oldCatalog.resolve(call));
    if (!was) continue;
    const meant = after.indexOf(successorOf(before[was.codec.index], after));
    const is = attempt(() => newCatalog.resolve(call));
    if (is?.codec.index !== meant) return `${JSON.stringify(call)} ${is ? 'is taken over' : 'is refused'}`;
    if (JSON.stringify(is.codec.byName(is.wire)) !== JSON.stringify(was.codec.byName(was.wire))) return 'is misread';
    for (const result of TYPES[news[meant].returns][1]) {
      const json = overloadsOf(New, 'm')[meant].encodeResult(result);
      if (attempt(() => [was.codec.decodeResult(json)]) === undefined) return 'its result is refused';
    }
  }
  return undefined;
}

test('whenever it says compatible, old calls reach their overload and new results reach old callers', () => {
  const passed = { changes: 0, overloaded: 0 };
  const harms = { 'is taken over': 0, 'is refused': 0, 'its result is refused': 0 };
  const wrong = [];
  for (const [olds, edits] of fc.sample(cases, { seed: 6, numRuns: 1000 })) {
    const news = edited(olds, edits);
    if (JSON.stringify(olds) === JSON.stringify(news)) continue;
    const [Old, New] = [olds, news].map((overloads) => attempt(() => contractOf(overloads)));
    if (!Old || !New) continue;
    const findings = compareSnapshots(takeSnapshot([Old]), takeSnapshot([New]));
    if (findings.every(({ level }) => level === 'workers_first')) {
      passed.changes++;
      if (news.length > 1) passed.overloaded++;
      const harm = harmOf(Old, New, olds, news);
      if (harm) wrong.push(JSON.stringify({ harm, olds, news }));
    } else if (Object.values(harms).some((count) => count <= 5)) {
      const harm = harmOf(Old, New, olds, news);
      for (const kind of Object.keys(harms)) if (harm?.endsWith(kind)) harms[kind]++;
    }
  }
  expect(wrong.slice(0, 3)).toEqual([]);
  // Many real changes are let through, and the oracle does see each kind of harm in those that are not.
  expect(passed.changes).toBeGreaterThan(80);
  expect(passed.overloaded).toBeGreaterThan(50);
  expect(Object.entries(harms).filter(([, count]) => count <= 5)).toEqual([]);
});
