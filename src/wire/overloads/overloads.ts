import { isDeepStrictEqual } from 'node:util';
import { CallError } from '../../call/errors.js';
import { describeSignature } from '../../contract/signature.js';
import { truncate } from '../../util/text.js';
import type { Arguments, SignatureCodec } from '../codec/signature-codec.js';
import type { Mismatch, Walk } from '../codec/walk.js';
import type { Descriptor, WireArgs } from '../descriptor/descriptor.js';
import { hasSensitive, hiddenKeys, hiddenParams, marksFor, paramAt } from '../redaction/marks.js';
import { Ranking, schemaAt } from './ranking.js';
import { spreadParams, withArgTypes, withTypeArgs } from './type-names.js';

export { hasTypes } from './type-names.js';

/** A signature, with arguments that fit it. */
export interface Resolved extends Arguments {
  readonly codec: SignatureCodec;
}

type Overloads = readonly SignatureCodec[];

const MAX_LISTED = 12;
const rankings = new WeakMap<Overloads, Ranking>();

/** Finds the signature that a call means, and holds the arguments to it. `marked` is a descriptor with `sensitive`. */
export function chooseOverload(
  overloads: Overloads,
  args: WireArgs,
  from: Walk['from'],
  argTypes: readonly string[] | undefined,
  typeArgs?: readonly string[],
  marked?: Descriptor,
): Resolved {
  let candidates = typeArgs?.length ? withTypeArgs(overloads, typeArgs) : overloads;
  if (argTypes && candidates.length > 1) candidates = withArgTypes(candidates, argTypes);
  let chosen = chooseByValue(overloads, candidates, args, from, argTypes, marked);
  if (from === 'value' && overloads.length > 1) chosen = asTheWorkerWill(overloads, chosen);
  const { codec } = chosen;
  if (marked?.mode === 'check') refuseToShow(codec, args, marked);
  codec.check(chosen, codec.hasSensitive || marked ? hiddenParams(codec, marked) : undefined);
  return chosen;
}

/** The check of a correction marks the values that it kept unseen. No other overload or count may bring one to light. */
function refuseToShow(codec: SignatureCodec, args: WireArgs, marked: Descriptor): void {
  const params = [...hiddenKeys(args, marked)].map((key) => paramAt(codec, key));
  const shown = params.find((param) => param && !param.sensitive);
  const text = 'is not sensitive, so it cannot take a hidden value. Give its value';
  if (shown) throw codec.refusal([{ path: [shown.name], text }]);
}

function chooseByValue(
  overloads: Overloads,
  candidates: Overloads,
  args: WireArgs,
  from: Walk['from'],
  argTypes: readonly string[] | undefined,
  marked?: Descriptor,
): Resolved {
  const fits: Resolved[] = [];
  const misfits: [SignatureCodec, Mismatch[]][] = [];
  for (const codec of candidates) {
    const fitted = codec.fit(argTypes ? spreadParams(codec, args, argTypes) : args, from);
    if (Array.isArray(fitted)) misfits.push([codec, fitted]);
    else fits.push({ codec, wire: fitted.wire, values: fitted.values });
  }
  if (fits.length > 1) return mostSpecific(overloads, fits);
  if (fits[0]) return fits[0];
  if (!marked && !hasSensitive(overloads)) throw noMatch(misfits);
  // A secret may have slipped into a parameter that is not sensitive, whose refusal has quoted it.
  const hidden = hiddenKeys(args, marksFor(overloads, args, argTypes), marked);
  const refit = (codec: SignatureCodec): Mismatch[] =>
    [codec.fit(argTypes ? spreadParams(codec, args, argTypes) : args, from, hidden)]
      .flat()
      .filter((one) => 'path' in one);
  throw noMatch(misfits.map(([codec]) => [codec, refit(codec)]));
}

function mostSpecific(overloads: Overloads, fits: readonly Resolved[]): Resolved {
  const ranking = rankings.get(overloads) ?? new Ranking(overloads.map(({ signature }) => signature));
  rankings.set(overloads, ranking);
  const beats = (a: Resolved, b: Resolved): boolean =>
    ranking.beats(a.codec.index, b.codec.index, Math.max(a.wire.length, b.wire.length));
  const unbeaten = fits.filter((fit) => !fits.some((other) => other !== fit && beats(other, fit)));
  const [first, ...others] = unbeaten;
  if (first && others.every((other) => showsNoTypeArgument(first, other))) return first;
  const tied = (first ? unbeaten : fits).map(({ codec }) => codec);
  const remedy = tied.some(({ typeArgs }) => typeArgs.length > 0) ? '"typeArgs"' : '"argTypes"';
  throw tie(tied, `Choose one with ${remedy}; types of the same name need a title`);
}

/** Two instances of a generic method differ only where the call has an empty list or nothing, so either will do. */
function showsNoTypeArgument(a: Resolved, b: Resolved): boolean {
  const [ours, theirs] = [a.codec.signature, b.codec.signature];
  if (ours.declaration !== theirs.declaration) return false;
  const differing = [...ours.params.keys()].filter(
    (at) => !isDeepStrictEqual(schemaAt(ours, at), schemaAt(theirs, at)),
  );
  return differing.length > 0 && differing.every((at) => a.wire[at] === undefined || isDeepStrictEqual(a.wire[at], []));
}

/** Where overloads share their types' names, the worker has only the JSON to go by. The caller must expect its choice. */
function asTheWorkerWill(overloads: Overloads, chosen: Resolved): Resolved {
  const { codec, wire, values } = chosen;
  const instances = codec.typeArgs.length > 0 ? withTypeArgs(overloads, codec.typeArgs) : overloads;
  const namesakes = withArgTypes(instances, codec.argTypes(wire.length));
  if (namesakes.length === 1) return chosen;
  const args = codec.toWireArgs(wire);
  const theirs = chooseByValue(overloads, namesakes, args, 'json', undefined);
  if (theirs.codec === codec || isDeepStrictEqual(theirs.values, values)) return { ...theirs, values };
  throw tie([codec, theirs.codec], 'JSON cannot tell them apart: give their types different titles');
}

function tie(tied: Overloads, remedy: string): CallError {
  const list = tied.slice(0, MAX_LISTED).map(({ signature }) => describeSignature(signature));
  return new CallError('ambiguous_call', `${tied[0]?.name}: the arguments fit each of ${list.join(', ')}. ${remedy}.`);
}

function noMatch(misfits: readonly [SignatureCodec, Mismatch[]][]): CallError {
  const refusals = misfits.map(([codec, mismatches]) => ({ codec, error: codec.refusal(mismatches) }));
  const decisive = refusals.find(({ error }) => refusals.length === 1 || error.code === 'too_large');
  if (decisive) return decisive.error;
  const listed = refusals.slice(0, MAX_LISTED);
  const reasons = listed.map(({ codec, error }) => {
    const reason = error.message.slice(`${codec.name}: `.length);
    return `${describeSignature(codec.signature)}: ${truncate(reason, 400)}`;
  });
  const message = `${listed[0]?.codec.name}: the arguments fit none of its signatures. ${reasons.join(' ')}`;
  return new CallError('invalid_arguments', message, { errors: listed.flatMap(({ error }) => error.errors ?? []) });
}
