import { childOf, childrenOf, nameIn, nameOf, type XmlElement } from '../../targets/soap/xml.js';
import { namespaceOf, type Schemas } from '../../targets/soap/xsd.js';
import { call, list, quote, type Code } from '../code.js';

/** A type in both of its forms: the builder's expression, and TypeScript's. */
export interface Shape {
  readonly code: Code;
  readonly type: string;
  /** .NET has no null of it, so WCF always writes it. */
  readonly isValueType?: boolean;
  /** It is a union of literals, and so deserves a name. */
  readonly isEnum?: boolean;
}

/** The namespace of WCF's own simple types. Only a service that uses its DataContractSerializer has a schema for it. */
export const WCF_SERIALIZATION = 'http://schemas.microsoft.com/2003/10/Serialization/';

const TEXT: Shape = { code: 't.String()', type: 'string' };
const GUID: Shape = { code: "t.String({ format: 'uuid' })", type: 'string', isValueType: true };

const value = (code: string, type: string): Shape => ({ code, type, isValueType: true });
const integer = (minimum: number, maximum: number): Shape =>
  value(`t.Integer({ minimum: ${minimum}, maximum: ${maximum} })`, 'number');
const LONG = value('t.BigInt()', 'bigint');
const NUMBER = value('t.Number()', 'number');

/** XML Schema's types that are not plain text. A date or a time alone stays text, since neither is an instant. */
const BUILT_IN = new Map<string, Shape>(
  Object.entries({
    boolean: value('t.Boolean()', 'boolean'),
    byte: integer(-128, 127),
    unsignedByte: integer(0, 255),
    short: integer(-32_768, 32_767),
    unsignedShort: integer(0, 65_535),
    int: integer(-2_147_483_648, 2_147_483_647),
    unsignedInt: integer(0, 4_294_967_295),
    long: LONG,
    unsignedLong: LONG,
    integer: LONG,
    positiveInteger: LONG,
    negativeInteger: LONG,
    nonPositiveInteger: LONG,
    nonNegativeInteger: LONG,
    float: NUMBER,
    double: NUMBER,
    decimal: value('t.Decimal()', 'string'),
    dateTime: value('t.Date()', 'Date'),
    base64Binary: { code: 't.Bytes()', type: 'Uint8Array' },
  }),
);

/** One of XML Schema's own simple types, by its name. */
export function builtInScalar(name: string | undefined): Shape {
  return BUILT_IN.get(name ?? '') ?? TEXT;
}

/**
 * A simple type, or the text of a type with simple content. Of its restrictions only an enumeration is kept: the service
 * checks the others, and a result that broke one would be refused after its call had run.
 */
export function scalarOf(type: XmlElement, schemas: Schemas): Shape {
  const seen = new Set([type]);
  let literals: string[] = [];
  let base = TEXT;
  for (const link of seen) {
    if (namespaceOf(link) === WCF_SERIALIZATION && nameOf(link) === 'guid') return GUID;
    const content = childOf(link, 'simpleContent') ?? link;
    // A list or a union has neither, and travels as its text.
    const derivation = childOf(content, 'restriction') ?? childOf(content, 'extension');
    if (!derivation) break;
    const values = childrenOf(derivation, 'enumeration').map(({ attributes }) => attributes.get('value') ?? '');
    if (literals.length === 0) literals = [...new Set(values)];
    const next = schemas.typeOf(derivation, 'base');
    if (next) seen.add(next);
    else base = builtInScalar(nameIn(derivation, 'base')?.name);
  }
  if (base !== TEXT || literals.length === 0) return base;
  const code = call('t.Union', [list(literals.map((one) => call('t.Literal', [quote(one)])))]);
  return { code, type: literals.map(quote).join(' | '), isValueType: true, isEnum: true };
}
