import { createHash } from 'node:crypto';
import type { Contract } from '../../contract/contract.js';
import { describeSignature, type Signature } from '../../contract/signature.js';
import type { Catalog } from '../../wire/catalog.js';
import type { Caller } from '../auth/tokens.js';

/** A method with its overloads. */
export interface OfferedMethod {
  readonly name: string;
  /** `shop.Billing.charge`. */
  readonly fullName: string;
  readonly signatures: readonly Signature[];
}

export interface OfferedService {
  readonly contract: Contract;
  readonly methods: readonly OfferedMethod[];
}

/** The methods that a caller may call. Every description is built from this, so none reveals another method. */
export function offeredTo(caller: Caller, catalog: Catalog): OfferedService[] {
  return catalog.contracts.flatMap((contract) => {
    const methods = Object.entries(contract.methods)
      .map(([name, signatures]) => ({ name, fullName: `${contract.name}.${name}`, signatures }))
      .filter(({ fullName }) => caller.mayCall(fullName));
    return methods.length > 0 ? [{ contract, methods }] : [];
  });
}

/** The methods that can be published, each with only its overloads that have no result. */
export function eventsAmong(methods: readonly OfferedMethod[]): OfferedMethod[] {
  return methods
    .map((method) => ({ ...method, signatures: method.signatures.filter(({ returns }) => returns === undefined) }))
    .filter(({ signatures }) => signatures.length > 0);
}

/** A method's signatures and descriptions, in the Markdown that both formats take. */
export function proseOf({ signatures }: OfferedMethod): { summary: string; description: string } {
  const paragraphs = signatures.flatMap((signature) => {
    const { description, deprecated } = signature;
    const warning = deprecated !== false && `Deprecated${deprecated === true ? '.' : `: ${deprecated}`}`;
    return [`\`${describeSignature(signature)}\``, description, warning].filter(Boolean);
  });
  return { summary: signatures.map(describeSignature).join(' | '), description: paragraphs.join('\n\n') };
}

/** Contracts have no version, so a document's is a digest of what it says. */
export function versionOf(content: object): string {
  return createHash('sha256').update(JSON.stringify(content)).digest('hex').slice(0, 12);
}

/** Gives out unique names that OpenAPI and AsyncAPI both allow as identifiers. */
export class UniqueNames {
  // Names are compared in lower case: generators make files of them, and some file systems ignore case.
  readonly #taken = new Set<string>();

  reserve(wanted: string): string {
    const base = wanted.replace(/[^\w.-]/g, '_');
    let name = base;
    for (let count = 2; this.#taken.has(name.toLowerCase()); count++) name = `${base}${count}`;
    this.#taken.add(name.toLowerCase());
    return name;
  }
}
