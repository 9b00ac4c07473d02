import { isRecord, PaddedNumber, setField, unpadded, type Fields } from '../codec/json.js';
import { describeValue } from '../codec/walk.js';
import { parseClrType } from '../dotnet/names.js';
import { DESCRIPTOR_SCHEMA, invalidDescriptor } from './schema.js';

/** What .NET producers call a descriptor's fields. */
const DOTNET_NAMES = {
  interfaceType: 'interface',
  methodName: 'method',
  methodArgTypes: 'argTypes',
  methodArgs: 'args',
};

/** The canonical name of each known field: by that name, and by its other spellings in lower case. */
export const FIELD_NAMES: ReadonlyMap<string, string> = new Map(
  [
    ...Object.keys(DESCRIPTOR_SCHEMA.properties).map((name) => [name, name] as const),
    ...Object.entries(DOTNET_NAMES),
  ].flatMap(([spelling, name]) => [name, ...lowerCases(spelling)].map((variant) => [variant, name] as const)),
);

/** Whether JSON has only known fields, which `canonicalFields` would leave as they are. */
export function isCanonical(json: unknown): json is Fields {
  if (!isRecord(json)) return false;
  for (const spelling in json) if (FIELD_NAMES.get(spelling) !== spelling || json[spelling] === null) return false;
  return !isPadded(json.v) && !(Array.isArray(json.sensitive) && json.sensitive.some(isPadded));
}

/** A copy of a descriptor's JSON in which each known field has its canonical name and value. Unknown fields are kept. */
export function canonicalFields(json: unknown): Fields {
  if (!isRecord(json)) {
    throw invalidDescriptor(`it must be an object with "interface" and "method", but got ${describeValue(json, true)}`);
  }
  const fields: Fields = {};
  for (const spelling of Object.keys(json)) {
    const value = json[spelling];
    const name = FIELD_NAMES.get(spelling) ?? FIELD_NAMES.get(spelling.toLowerCase());
    // Many serializers write null for a field that is not set.
    if (value === undefined || (value === null && name !== undefined)) continue;
    if (name !== undefined && fields[name] !== undefined) {
      const first = Object.keys(json).find(
        (other) => FIELD_NAMES.get(other.toLowerCase()) === name && json[other] != null,
      );
      throw invalidDescriptor(`it gives "${name}" twice, as "${first ?? name}" and as "${spelling}". Keep one`);
    }
    const canonical = name === undefined ? value : canonicalValue(name, spelling, value);
    setField(fields, name ?? spelling, canonical);
  }
  return fields;
}

/** A known field's value in its canonical form. A value that has none is left as it is, for validation to refuse. */
function canonicalValue(name: string, spelling: string, value: unknown): unknown {
  const dotnetName = name === spelling ? undefined : spelling.toLowerCase().replace(/[_-]/g, '');
  if (dotnetName === 'interfacetype' && typeof value === 'string') {
    const type = parseClrType(value);
    // Without its arguments, IStore<Order> would be taken for IStore<Invoice>.
    return type?.args.length === 0 ? type.name : value;
  }
  // A .NET producer that asks each argument for its type has none to write for a null.
  if (dotnetName === 'methodargtypes' && Array.isArray(value))
    return value.map((type: unknown) => type ?? 'System.Object');
  // The parser keeps the text of `1.0` in case it is a decimal argument. As a version or a position it is just 1.
  if (name === 'sensitive' && Array.isArray(value)) return value.map(unpadded);
  return name === 'v' ? unpadded(value) : value;
}

function isPadded(value: unknown): boolean {
  return value instanceof PaddedNumber;
}

/** `notbefore`, `not_before` and `not-before`. */
function lowerCases(name: string): string[] {
  return ['', '_', '-'].map((joint) => name.replace(/[A-Z]/g, `${joint}$&`).toLowerCase());
}
