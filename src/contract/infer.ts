import type { MethodDefinition } from './definition.js';
import type { GenericMethodDefinition, Substitute, SubstituteAll } from './generic.js';

type Declaration = MethodDefinition | GenericMethodDefinition;

/** What `contract()` takes: for each name a method, or a list of overloads. */
export type MethodDefinitions = Readonly<Record<string, Declaration | readonly Declaration[]>>;

type Args<M> =
  M extends MethodDefinition<infer A>
    ? A
    : M extends GenericMethodDefinition<infer A, unknown, infer Bounds>
      ? SubstituteAll<A, Bounds>
      : never;
type Result<M> =
  M extends MethodDefinition<unknown[], infer R>
    ? R
    : M extends GenericMethodDefinition<unknown[], infer R, infer Bounds>
      ? Substitute<R, Bounds>
      : never;

type GenericCall<A extends unknown[], R, Bounds extends unknown[]> = Bounds extends [unknown]
  ? <T extends Bounds[0]>(...args: SubstituteAll<A, [T]>) => Promise<Substitute<R, [T]>>
  : Bounds extends [unknown, unknown]
    ? <T extends Bounds[0], U extends Bounds[1]>(...args: SubstituteAll<A, [T, U]>) => Promise<Substitute<R, [T, U]>>
    : <T extends Bounds[0], U extends Bounds[1], V extends Bounds[2]>(
        ...args: SubstituteAll<A, [T, U, V]>
      ) => Promise<Substitute<R, [T, U, V]>>;

type Call<M, Returns> =
  M extends GenericMethodDefinition<infer A, infer R, infer Bounds>
    ? GenericCall<A, R, Bounds>
    : (...args: Args<M>) => Promise<Returns>;

/** The results of every overload that could take a call with these arguments. */
type ResultFor<A, All> = All extends unknown ? (Args<All> extends A ? Result<All> : never) : never;

type Overloads<List, All> = List extends readonly [infer First, ...infer Others]
  ? Call<First, ResultFor<Args<First>, All>> & Overloads<Others, All>
  : unknown;

/** The methods as a caller sees them. */
export type ClientOf<Methods> = {
  -readonly [Name in keyof Methods]: Methods[Name] extends readonly (infer All)[]
    ? Overloads<Methods[Name], All>
    : Call<Methods[Name], Result<Methods[Name]>>;
} & {};

/** Whatever a method that returns nothing gives back is dropped. */
type Returned<R> = [R] extends [void] ? unknown : R | PromiseLike<R>;

/** This is a named type so that a compiler error shows the result's type once, and not again inside a promise. */
type Handler<A extends unknown[], R> = (...args: A) => Returned<R>;

type OneForEach<List> = { readonly [I in keyof List]: Handler<Args<List[I]>, Result<List[I]>> };

/** The methods as a worker implements them. */
export type TargetOf<Methods> = {
  -readonly [Name in keyof Methods]: Methods[Name] extends readonly (infer All)[]
    ? Handler<Args<All>, Result<All>> | ([All] extends [MethodDefinition] ? OneForEach<Methods[Name]> : never)
    : Handler<Args<Methods[Name]>, Result<Methods[Name]>>;
} & {};
