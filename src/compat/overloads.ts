import { describeSignature, type Signature } from '../contract/signature.js';
import { SignatureCodec } from '../wire/codec/signature-codec.js';
import { Ranking } from '../wire/overloads/ranking.js';
import { withArgTypes } from '../wire/overloads/type-names.js';
import { breaks, isBreak, unknown, workersFirst, type Remark } from './finding.js';
import { aligned, overlapByName, overlapByPosition } from './overlap.js';
import { declaredOnly } from './rewrite.js';
import {
  compareResults,
  compareArguments,
  compareBackwards,
  compareRules,
  takesTheSame,
  typeArgsOf,
} from './signatures.js';
import type { MethodRecord, Overload, ParamRecord } from './snapshot.js';

/** One version of a method's overloads, with the codecs and the ranking by which a worker chooses among them. */
class OverloadSet {
  readonly overloads: readonly Overload[];
  readonly #codecs: readonly SignatureCodec[];
  readonly #ranking: Ranking;

  constructor({ name, overloads }: MethodRecord) {
    const signatures = overloads.map((overload, at) => signatureOf(name, overload, at));
    this.overloads = overloads;
    this.#codecs = signatures.map((signature, at) => new SignatureCodec(signature, at));
    this.#ranking = new Ranking(signatures);
  }

  describe(overload: Overload): string {
    return describeSignature(this.#codecOf(overload).signature);
  }

  argTypes(overload: Overload, count: number): string[] {
    return this.#codecOf(overload).argTypes(count);
  }

  /** The overloads that remain candidates for a call that names its types. */
  named(typeArgs: string, argTypes: readonly string[]): Overload[] {
    const instances = this.overloads.filter((one) => typeArgs === '' || typeArgsOf(one) === typeArgs);
    const codecs = withArgTypes(
      instances.map((one) => this.#codecOf(one)),
      argTypes,
    );
    return instances.filter((one) => codecs.includes(this.#codecOf(one)));
  }

  beats(a: Overload, b: Overload, count: number): boolean {
    return this.#ranking.beats(this.#codecOf(a).index, this.#codecOf(b).index, count);
  }

  #codecOf(overload: Overload): SignatureCodec {
    return this.#codecs[this.overloads.indexOf(overload)] as SignatureCodec;
  }
}

/** Compares two versions of a method. */
export function compareMethod(oldMethod: MethodRecord, newMethod: MethodRecord): Remark[] {
  const [before, after] = [new OverloadSet(oldMethod), new OverloadSet(newMethod)];
  const successors = before.overloads.map((old) => successorOf(old, after.overloads));
  const remarks = before.overloads.flatMap((old, at) => {
    const now = successors[at] as Overload;
    const signature = before.describe(old);
    const refusals = compareArguments(old, now);
    const refused = refusals.some(isBreak);
    if (refused && before.overloads.some((other) => takesTheSame(other, now))) {
      return [breaks(`the overload ${signature} was removed. Keep it until its callers and its calls are gone.`)];
    }
    const found = [...refusals, ...compareResults(old, now)];
    if (!refused) {
      found.push(...compareRivals(before, after, old, now), ...compareRules(old, now), ...compareBackwards(old, now));
    }
    if (before.overloads.length === 1) return found;
    return found.map(({ level, message }) => ({ level, message: `in ${signature}, ${message}` }));
  });
  const added = after.overloads.filter((now) => !successors.includes(now));
  return [...remarks, ...added.map((now) => workersFirst(`the overload ${after.describe(now)} is new.`))];
}

/**
 * The overload that takes over the calls of `old`: one with the same parameters, or else the one that differs least.
 */
export function successorOf(old: Overload, overloads: readonly Overload[]): Overload {
  const distance = (now: Overload): number => {
    if (takesTheSame(old, now)) return -1;
    const refusals =
      compareArguments(old, now).filter(isBreak).length + 10 * Number(typeArgsOf(old) !== typeArgsOf(now));
    return 1000 * refusals + compareBackwards(old, now).length;
  };
  return overloads.reduce((best, now) => (distance(now) < distance(best) ? now : best));
}

/** The other overloads that could win, or tie for, a call that used to reach `old` and is meant for `now`. */
function compareRivals(before: OverloadSet, after: OverloadSet, old: Overload, now: Overload): Remark[] {
  const typeArgs = typeArgsOf(old);
  const threatens = (rival: Overload, params: readonly ParamRecord[], count: number): boolean => {
    const argTypes = before.argTypes(old, count);
    const named = after.named(typeArgs, argTypes);
    if (!named.includes(now) && named.includes(rival)) return true;
    const byName = overlapByName(params, rival.params, count);
    if (!byName && !overlapByPosition(params, rival.params, count)) return false;
    const twin = before.overloads.find((one) => takesTheSame(one, rival));
    if (twin && takesTheSame(old, now)) return false;
    // Overloads are ranked by position, which says nothing of names that stand elsewhere.
    if (byName && !aligned(params, rival.params)) return true;
    if (after.beats(now, rival, count)) return false;
    // If the rival already won, calls that fit it never reached `old`, unless their `argTypes` ruled the rival out.
    const wonBefore = twin !== undefined && before.beats(twin, old, count);
    return !wonBefore || (named.includes(rival) && !before.named(typeArgs, argTypes).includes(twin));
  };

  const declared = old.params.map((param) => ({ ...param, schema: declaredOnly(param.schema) }));
  const counts = countsOf(old, [...before.overloads, ...after.overloads]);
  return after.overloads.flatMap((rival) => {
    if (rival === now || !counts.some((count) => threatens(rival, old.params, count))) return [];
    const threat = `the overload ${after.describe(rival)} may take over or tie for`;
    if (typeArgs !== '' && typeArgsOf(rival) !== typeArgs) return [unknown(`${threat} calls that give no "typeArgs".`)];
    if (!counts.some((count) => threatens(rival, declared, count))) {
      return [unknown(`${threat} old calls that carry undeclared fields.`)];
    }
    return [breaks(`${threat} old calls. Make it a method of its own.`)];
  });
}

/** The numbers of arguments that a call can have. One more than the longest signature stands for all larger numbers. */
function countsOf({ params }: Overload, all: readonly Overload[]): number[] {
  const least = params.filter(({ kind }) => kind === 'required').length;
  const most = params.at(-1)?.kind === 'rest' ? Math.max(...all.map((one) => one.params.length)) + 1 : params.length;
  return Array.from({ length: most - least + 1 }, (_, more) => least + more);
}

/** As much of a signature as the choice of an overload looks at. */
function signatureOf(method: string, { typeArgs, params }: Overload, declaration: number): Signature {
  return {
    interface: '',
    method,
    declaration,
    typeArgs,
    params: params.map((param) => ({ ...param, sensitive: false, description: undefined })),
    returns: undefined,
    optionalResult: false,
    faults: [],
    check: undefined,
    aliases: [],
    idempotent: false,
    pack: false,
    description: undefined,
    deprecated: false,
  };
}
