import { dereference, type JsonSchema } from '../../contract/json-schema.js';
import type { Signature } from '../../contract/signature.js';
import { isAsSpecific } from '../../contract/subset.js';

/** Which of a method's overloads is the more specific. The schemas are compared once, here, and never for a call. */
export class Ranking {
  /** For overloads `a` and `b`, the number of leading arguments for which `a` is at least as specific as `b`. */
  readonly #reach: readonly (readonly number[])[];
  readonly #signatures: readonly Signature[];

  constructor(signatures: readonly Signature[]) {
    this.#signatures = signatures;
    this.#reach = signatures.map((a) => signatures.map((b) => (a === b ? Infinity : reachOf(a, b))));
  }

  /** Whether overload `a` is preferred to `b` for a call of `count` arguments that fits both. */
  beats(a: number, b: number, count: number): boolean {
    const [narrower, wider] = [this.#covers(a, b, count), this.#covers(b, a, count)];
    if (narrower !== wider) return narrower;
    const [ours, theirs] = [this.#signatures[a], this.#signatures[b]] as [Signature, Signature];
    if (hasRest(ours) !== hasRest(theirs)) return hasRest(theirs);
    if (!narrower) return false;
    // The types are alike: the one that leaves less to its rest parameter wins, then the one that leaves less unused.
    const [used, usedByThem] = [Math.min(fixedCount(ours), count), Math.min(fixedCount(theirs), count)];
    return used === usedByThem ? ours.params.length < theirs.params.length : used > usedByThem;
  }

  #covers(a: number, b: number, count: number): boolean {
    return (this.#reach[a]?.[b] ?? 0) >= count;
  }
}

/** The schema of the argument at this position, if the signature takes one there. */
export function schemaAt(signature: Signature, at: number): JsonSchema | undefined {
  return (signature.params[at] ?? (hasRest(signature) ? signature.params.at(-1) : undefined))?.schema;
}

export function hasRest({ params }: Signature): boolean {
  return params.at(-1)?.kind === 'rest';
}

function fixedCount(signature: Signature): number {
  return signature.params.length - Number(hasRest(signature));
}

function reachOf(a: Signature, b: Signature): number {
  for (let at = 0; at < Math.max(a.params.length, b.params.length); at++) {
    const [ours, theirs] = [schemaAt(a, at), schemaAt(b, at)];
    if (!ours || !theirs || !(readsNumberAsItIs(ours, theirs) || isAsSpecific(ours, theirs))) return at;
  }
  return Infinity;
}

/** A bigint or a decimal also takes a JSON number, but a number is the closer reading of it. */
function readsNumberAsItIs(a: JsonSchema, b: JsonSchema): boolean {
  const [{ type }, { 'x-type': text }] = [dereference(a, a), dereference(b, b)];
  return (type === 'integer' || type === 'number') && (text === 'bigint' || text === 'decimal');
}
