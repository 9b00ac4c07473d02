import { CallError } from '../../call/errors.js';
import type { Contract } from '../../contract/contract.js';
import type { SignatureCodec } from '../../wire/codec/signature-codec.js';
import { describeValue } from '../../wire/codec/walk.js';
import type { Scope } from './resource.js';

export const BIND = Symbol.for('callbus.bind');

/** A proxy to another service, which can stand for any contract. */
export interface RemoteTarget {
  /** Returns the factory of the contract's methods, or throws if the contract cannot be proxied. */
  [BIND](contract: Contract): (scope: Scope) => object;
}

export function isRemote(target: unknown): target is RemoteTarget {
  return typeof target === 'object' && target !== null && BIND in target;
}

/** Finds at start what an object lacks. A factory is not run until there is a call, so only the compiler checks it. */
export function checkTarget(where: string, contract: Pick<Contract, 'methods'>, target: unknown): void {
  if (typeof target === 'function') {
    if (!/^class\b/.test(Function.prototype.toString.call(target))) return;
    throw new TypeError(`${where}: pass an instance, or a factory such as () => new ${target.name}(), not the class.`);
  }
  if (typeof target !== 'object' || target === null || target instanceof Promise) {
    throw new TypeError(`${where}: the target must be an object or a factory, but got ${describeValue(target)}.`);
  }
  for (const [name, signatures] of Object.entries(contract.methods)) {
    const member = (target as Record<string, unknown>)[name];
    if (Array.isArray(member) && member.length !== signatures.length) {
      throw new TypeError(`${where}: "${name}" needs one function for each of its ${signatures.length} overloads.`);
    }
    if (signatures.some((_signature, index) => typeof pick(member, index) !== 'function')) {
      throw new TypeError(`${where}: the target has no method "${name}", which the contract declares. Add it.`);
    }
  }
}

/** @internal The target that a factory made lacks a method of its contract. */
export class MissingMethod extends CallError {
  /** The factory made an object at all, as against forgetting to return one. */
  readonly hasTarget: boolean;

  constructor({ name, signature }: SignatureCodec, target: unknown) {
    const made = `its factory made ${describeValue(target, true)}`;
    super('unknown_method', `${name}: ${made}, which has no method "${signature.method}". Add it.`);
    this.hasTarget = typeof target === 'object' && target !== null;
  }
}

/** @internal Calls the target's method. Its name comes from the contract, never from the message. */
export function invokeTarget(target: unknown, codec: SignatureCodec, args: readonly unknown[]): unknown {
  const method = pick((target as Record<string, unknown> | undefined)?.[codec.signature.method], codec.index);
  if (typeof method !== 'function') throw new MissingMethod(codec, target);
  return Reflect.apply(method, target, args);
}

function pick(member: unknown, overload: number): unknown {
  return Array.isArray(member) ? member[overload] : member;
}
