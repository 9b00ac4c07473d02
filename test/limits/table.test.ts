import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { spawnNode, tempDir } from '../support/index.js';
import { rabbitSite } from '../support/suites.js';

/** Each cell of a table whose outcome is not the expected one. */
function surprises(table, isExpected) {
  return Object.entries(table).flatMap(([name, outcomes]) => {
    expect(Object.keys(outcomes).length, name).toBeGreaterThan(2);
    return Object.entries(outcomes)
      .filter(([way, outcome]) => !isExpected(outcome, way, name))
      .map(([way, outcome]) => `${name}, by ${way}: ${outcome}`);
  });
}

const REFUSALS = { argument: 'invalid_arguments', method: 'unknown_method', interface: 'unknown_interface' };

function isHarmless(outcome, way, kind) {
  if (kind === 'filter') return /^(invalid_descriptor|TypeError: The filter: there is no option)/.test(outcome);
  // sendDescriptor has no contract, and leaves names to the worker.
  return outcome === (way === 'sendDescriptor' ? 'accepted' : (REFUSALS[kind] ?? 'accepted'));
}

test('in 192 MB, each limit is a too_large and no name changes a prototype, on every way in', async () => {
  const folder = tempDir();
  const rabbit = rabbitSite.url && (await rabbitSite.fresh());
  const args = [folder, ...(rabbit ? [rabbit.broker, rabbit.namespace] : [])];
  await spawnNode(['--max-old-space-size=192', 'test/limits/table.js', ...args]).succeeded();
  const outcomes = JSON.parse(readFileSync(join(folder, 'outcomes.json'), 'utf8'));
  const { over, within, bulk, results, names, untouched } = outcomes;

  for (const table of [over, results, { bulk }]) {
    expect.soft(surprises(table, (outcome) => outcome === 'too_large')).toEqual([]);
  }
  expect.soft(surprises(within, (outcome) => outcome === 'accepted')).toEqual([]);
  expect(Object.keys(over['nesting of 65'])).toHaveLength(rabbit ? 15 : 13);

  expect(names.map(({ word }) => word)).toEqual(['__proto__', 'constructor', 'prototype']);
  for (const { word, table, arrived, intact } of names) {
    expect.soft(surprises(table, isHarmless), word).toEqual([]);
    expect(arrived, word).toBeGreaterThan(10);
    expect(intact, word).toBe(arrived);
  }
  expect(untouched).toBe(true);
}, 180_000);
