import { parseClrType } from './names.js';

/** What .NET producers call a descriptor's fields. */
export const DOTNET_FIELDS = {
  interfaceType: 'interface',
  methodName: 'method',
  methodArgTypes: 'argTypes',
  methodArgs: 'args',
} as const;

/** The value of a field in the ordinary form. What has no such form is left as it is, for the schema to refuse. */
export function fromDotnet(key: string, value: unknown): unknown {
  const word = key.toLowerCase().replace(/[_-]/g, '');
  if (word === 'interfacetype' && typeof value === 'string') {
    const type = parseClrType(value);
    // Without its arguments, IStore<Order> would be taken for IStore<Invoice>.
    return type?.args.length === 0 ? type.name : value;
  }
  // A producer that asks each argument for its type has none to write for a null.
  if (word === 'methodargtypes' && Array.isArray(value)) return value.map((name: unknown) => name ?? 'System.Object');
  return value;
}
