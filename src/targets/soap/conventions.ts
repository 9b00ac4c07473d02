import { LIMITS } from '../../call/limits.js';
import { typeName, type JsonSchema } from '../../contract/json-schema.js';
import type { Signature } from '../../contract/signature.js';
import { isNullable, itemsOf, kindOf, soleKind, valuesOf, type Member } from './layout.js';
import { isXmlName, type XmlName } from './xml.js';

/** What a `[DataContract]` says beyond the defaults. */
export interface DataContract {
  namespace?: string;
  /** The members that come first, in their order: a base class's, or those with an `Order`. */
  order?: readonly string[];
}

export interface Conventions {
  /** The service contract's namespace. Default: `http://tempuri.org/`. */
  namespace?: string;
  /** Default: `http://schemas.datacontract.org/2004/07/` and the contract's name without its last word. */
  dataNamespace?: string;
  /** Data contracts that differ from the defaults, by their schema's `title`. */
  types?: Readonly<Record<string, DataContract>>;
}

export const TEMPURI = 'http://tempuri.org/';
const DATA_CONTRACTS = 'http://schemas.datacontract.org/2004/07/';
const ARRAYS = 'http://schemas.microsoft.com/2003/10/Serialization/Arrays';
const SYSTEM = `${DATA_CONTRACTS}System`;
/**
 * WCF ends a generic type's name with a hash of its arguments' namespaces, unless all of them are primitives. This is the
 * hash for a string and a collection in `ARRAYS`. WCF skips an item under any other name, and reports no error.
 */
const COLLECTION_HASH = 'ty7Ep6D1';
const PRIMITIVES: Readonly<Record<string, string>> = {
  string: 'string',
  boolean: 'boolean',
  integer: 'int',
  number: 'double',
  bigint: 'long',
  decimal: 'decimal',
  date: 'dateTime',
  bytes: 'base64Binary',
};
const FORMATS: Readonly<Record<string, string>> = { uuid: 'guid', int64: 'long', float: 'float' };

/** @internal The request that WCF's DataContractSerializer expects for a signature. It throws if the contract says too little. */
export function requestByConvention(signature: Signature, operation: string, conventions: Conventions): Member {
  const { namespace = TEMPURI, types = {} } = conventions;
  const { dataNamespace = DATA_CONTRACTS + signature.interface.split('.').slice(0, -1).join('.') } = conventions;
  const built = new Map<JsonSchema, Member[]>();

  function member({ ns, name }: XmlName, schema: JsonSchema, root: JsonSchema, repeated = false): Member {
    const members = membersOf(schema, root);
    return { ...checked(ns, name), repeated, members: () => members };
  }

  function membersOf(schema: JsonSchema, root: JsonSchema): Member[] {
    const kind = soleKind(schema, root);
    let members = built.get(kind);
    if (members) return members;
    // It is registered before its parts are built, since they may lead back to it.
    built.set(kind, (members = []));
    const values = valuesOf(kind);
    if (kind.type === 'array') members.push(member(itemName(itemsOf(kind), root), itemsOf(kind), root, true));
    else if (values) members.push(entry(values, root));
    else {
      const { properties = {} } = kind;
      const { namespace: ns = dataNamespace, order = [] } = types[typeName(schema, root)] ?? {};
      for (const name of new Set([...order, ...Object.keys(properties).sort()])) {
        const field = properties[name];
        if (!field) throw new TypeError(`The order of ${typeName(schema, root)} names "${name}", which it lacks.`);
        members.push(member({ ns, name }, field, root));
      }
    }
    return members;
  }

  function entry(values: JsonSchema, root: JsonSchema): Member {
    const name = entryName(values, root);
    const pair = [{ ns: ARRAYS, name: 'Key', members: () => [] }, member({ ns: ARRAYS, name: 'Value' }, values, root)];
    return { ns: ARRAYS, name, repeated: true, members: () => pair };
  }

  function entryName(values: JsonSchema, root: JsonSchema, depth = 0): string {
    const { ns, name } = itemName(values, root, depth);
    if (ns !== ARRAYS || isNullableValue(values, root)) {
      throw new TypeError(`WCF's name for a dictionary of ${name} cannot be told from the contract. Pass "wsdl".`);
    }
    return `KeyValueOfstring${name}${isCollection(soleKind(values, root)) ? COLLECTION_HASH : ''}`;
  }

  function itemName(schema: JsonSchema, root: JsonSchema, depth = 0): XmlName {
    if (depth > LIMITS.nesting) throw new TypeError('WCF has no name for a collection of itself. Pass "wsdl".');
    const kind = soleKind(schema, root);
    if (kind.type === 'array') {
      const { ns, name } = itemName(itemsOf(kind), root, depth + 1);
      const isNullablePrimitive = ns === SYSTEM && isNullableValue(itemsOf(kind), root);
      return { ns, name: `ArrayOf${isNullablePrimitive ? 'NullableOf' : ''}${name}` };
    }
    const values = valuesOf(kind);
    if (values) return { ns: ARRAYS, name: `ArrayOf${entryName(values, root, depth + 1)}` };
    const primitive = FORMATS[kind.format ?? ''] ?? PRIMITIVES[kindOf(kind) ?? ''];
    const isEnum = kind.enum !== undefined || 'const' in kind;
    const title = primitive === undefined || isEnum ? (schema.title ?? kind.title) : undefined;
    if (title !== undefined) return { ns: types[title]?.namespace ?? dataNamespace, name: title };
    if (primitive === undefined) {
      throw new TypeError('The objects in an array need the name of their data contract. Give their schema a "title".');
    }
    return { ns: isNullableValue(schema, root) ? SYSTEM : ARRAYS, name: primitive };
  }

  const params = signature.params.map(({ name, kind, schema }) =>
    member({ ns: namespace, name }, kind === 'rest' ? { type: 'array', items: schema } : schema, schema),
  );
  return { ...checked(namespace, operation), members: () => params };
}

function isCollection(kind: JsonSchema): boolean {
  return kind.type === 'array' || valuesOf(kind) !== undefined;
}

/** Whether .NET has it as a `Nullable<T>`. */
function isNullableValue(schema: JsonSchema, root: JsonSchema): boolean {
  const kind = soleKind(schema, root);
  const isReference = ['string', 'bytes', 'array', 'object'].includes(kindOf(kind) ?? '') && kind.format !== 'uuid';
  return isNullable(schema, root) && !isReference;
}

function checked(ns: string, name: string): XmlName {
  if (!isXmlName(name)) throw new TypeError(`An XML element cannot be called ${JSON.stringify(name)}. Rename it.`);
  return { ns, name };
}
