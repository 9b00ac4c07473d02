import type { MethodDefinition } from './definition.js';
import type { ClientOf, TargetOf } from './infer.js';

/** How many overloads `Padded` can see. */
export const MAX_INFERRED_OVERLOADS = 8;

/** A function's overloads. TypeScript fills the front of the list with copies of the first. */
type Padded<F> = F extends {
  (...args: infer A1): infer R1;
  (...args: infer A2): infer R2;
  (...args: infer A3): infer R3;
  (...args: infer A4): infer R4;
  (...args: infer A5): infer R5;
  (...args: infer A6): infer R6;
  (...args: infer A7): infer R7;
  (...args: infer A8): infer R8;
}
  ? [[A1, R1], [A2, R2], [A3, R3], [A4, R4], [A5, R5], [A6, R6], [A7, R7], [A8, R8]]
  : never;

type Distinct<List> = List extends [infer First, infer Second, ...infer Others]
  ? [First, Second] extends [Second, First]
    ? Distinct<[Second, ...Others]>
    : List
  : List;

type Definition<One> = One extends [infer Args extends unknown[], infer R] ? MethodDefinition<Args, Awaited<R>> : never;
type Definitions<List> = List extends [infer Only] ? Definition<Only> : { [At in keyof List]: Definition<List[At]> };

/** One method as `contract()` would have been given it. */
type Built<F> = { it: Definitions<Distinct<Padded<F>>> };

type Promised<F> = Padded<F> extends [unknown, Promise<unknown>][] ? F : ClientOf<Built<F>>['it'];

type Implemented<F> =
  Distinct<Padded<F>> extends [unknown] ? TargetOf<Built<F>>['it'] : TargetOf<Built<F>>['it'] | F | Promised<F>;

/** An interface as a caller sees it: every method returns a promise. */
export type InterfaceClient<Interface> = { [Name in keyof Interface]: Promised<Interface[Name]> } & {};

/** An interface as a worker implements it: every method may be async. */
export type InterfaceTarget<Interface> = { [Name in keyof Interface]: Implemented<Interface[Name]> } & {};
