import type { MethodDefinition } from './method.js';

/** What `contract()` takes: for each name a method, or a list of overloads. */
export type MethodDefinitions = Readonly<Record<string, MethodDefinition | readonly MethodDefinition[]>>;

type Args<M> = M extends MethodDefinition<infer A> ? A : never;
type Result<M> = M extends MethodDefinition<unknown[], infer R> ? R : never;

/** The results of every overload that could take a call with these arguments. */
type ResultFor<A, All> = All extends unknown ? (Args<All> extends A ? Result<All> : never) : never;

type Overloads<List, All> = List extends readonly [infer First, ...infer Others]
  ? ((...args: Args<First>) => Promise<ResultFor<Args<First>, All>>) & Overloads<Others, All>
  : unknown;

/** The methods as a caller sees them. */
export type ClientOf<Methods> = {
  -readonly [Name in keyof Methods]: Methods[Name] extends readonly (infer All)[]
    ? Overloads<Methods[Name], All>
    : (...args: Args<Methods[Name]>) => Promise<Result<Methods[Name]>>;
} & {};

/** Whatever a method that returns nothing gives back is dropped. */
type Returned<R> = [R] extends [void] ? unknown : R | PromiseLike<R>;

/** It has a name so that a compiler's message shows the result's type once, and not again inside a promise. */
type Handler<A extends unknown[], R> = (...args: A) => Returned<R>;

type OneForEach<List> = { readonly [I in keyof List]: Handler<Args<List[I]>, Result<List[I]>> };

/** The methods as a worker implements them. */
export type TargetOf<Methods> = {
  -readonly [Name in keyof Methods]: Methods[Name] extends readonly (infer All)[]
    ? Handler<Args<All>, Result<All>> | OneForEach<Methods[Name]>
    : Handler<Args<Methods[Name]>, Result<Methods[Name]>>;
} & {};
