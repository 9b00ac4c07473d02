import { compileFunction } from 'node:vm';
import type TS from 'typescript';
import { contract } from '../contract/contract.js';
import { toJsonSchema } from '../contract/convert.js';
import { fault } from '../contract/fault.js';
import { method, param } from '../contract/method.js';
import type { Schema } from '../contract/schema.js';
import { t } from '../contract/t.js';
import type { Problems } from './problems.js';

/** An expression of the generated module, and the declaration that it comes from. */
export interface Sample {
  readonly text: string;
  readonly at: TS.Node;
}

export interface BuilderInput {
  readonly declarations: readonly string[];
  readonly placeholders: readonly string[];
  readonly faults: readonly string[];
  /** Types, innermost first. */
  readonly types: readonly Sample[];
  /** Calls of `contract`, those with one method first. */
  readonly contracts: readonly Sample[];
}

/**
 * Runs the generated expressions through the builder, so that what it would refuse on import is reported now, at its
 * line. None of the user's code runs: the expressions hold only the builder's calls and literals.
 */
export function dryRunBuilder(
  { declarations, placeholders, faults, types, contracts }: BuilderInput,
  problems: Problems,
): void {
  const scope = {
    ...Object.fromEntries(placeholders.map((name) => [name, t.Null()])),
    ...Object.fromEntries(faults.map((name, at) => [name, fault(`Fault${at}`)])),
    ...{ contract, method, param, t },
  };
  const samples = [...types, ...contracts];
  const body = `${declarations.join('\n')}\nreturn [${samples.map(({ text }) => `() => (${text})`).join(',')}];`;
  const load = compileFunction(body, Object.keys(scope)) as (...values: unknown[]) => (() => unknown)[];
  const steps = load(...Object.values(scope));

  const reported: { reason: string; text: string }[] = [];
  for (const [index, { at, text }] of samples.entries()) {
    try {
      const value = steps[index]?.();
      if (index < types.length) toJsonSchema(value as Schema, '');
    } catch (error) {
      if (!(error instanceof TypeError)) throw error;
      const reason = error.message.replace(/^: /, '');
      // A type that contains a refused one fails for the same reason, which is reported only once.
      const isRepeat = reported.some((inner) => reason.endsWith(inner.reason) && inner.text !== text);
      if (!isRepeat) problems.add(at, reason);
      if (!isRepeat) reported.push({ reason, text });
    }
  }
}
