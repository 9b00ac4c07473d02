import { CallError } from '../call/errors.js';
import { describeSignature } from '../contract/signature.js';
import type { WireArgs } from './descriptor.js';
import type { Arguments, SignatureCodec } from './signature-codec.js';
import type { Walk } from './walk.js';

/** A signature, with arguments that fit it. */
export interface Resolved extends Arguments {
  readonly codec: SignatureCodec;
}

/** Finds the signature that a call means, and holds the arguments to it. */
export function chooseOverload(
  overloads: readonly SignatureCodec[],
  args: WireArgs,
  from: Walk['from'],
  argTypes: readonly string[] | undefined,
): Resolved {
  const named = overloads.length > 1 && argTypes ? overloads.filter((codec) => hasTypes(codec, argTypes)) : [];
  const candidates = named.length > 0 ? named : overloads;
  const fits: Resolved[] = [];
  for (const codec of candidates) {
    const fitted = codec.fit(args, from);
    if (!Array.isArray(fitted)) fits.push({ codec, wire: fitted.wire, values: fitted.values });
    else if (candidates.length === 1) throw codec.refusal(fitted);
  }
  const [chosen] = fits;
  const name = overloads[0]?.name ?? '';
  if (!chosen) throw new CallError('invalid_arguments', `${name}: the arguments fit none of ${list(overloads)}.`);
  if (fits.length > 1) {
    const tied = list(fits.map(({ codec }) => codec));
    throw new CallError('ambiguous_call', `${name}: the arguments fit each of ${tied}. Choose one with "argTypes".`);
  }
  chosen.codec.check(chosen.values);
  return chosen;
}

/** Whether these are the names of the signature's types. */
export function hasTypes(codec: SignatureCodec, argTypes: readonly string[]): boolean {
  const own = codec.argTypes(argTypes.length);
  const required = codec.signature.params.filter(({ kind }) => kind === 'required').length;
  return own.length === argTypes.length && required <= own.length && own.every((name, at) => name === argTypes[at]);
}

function list(overloads: readonly SignatureCodec[]): string {
  return overloads.map(({ signature }) => describeSignature(signature)).join(', ');
}
