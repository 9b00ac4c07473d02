import type TS from 'typescript';
import { call, quote, type Code, type Properties } from './code.js';
import type { PartWriter, TypeUse } from './type-use.js';

const PLACEHOLDER_PATTERNS: Record<string, string> = {
  string: '[\\s\\S]*',
  number: '-?(\\d+\\.?\\d*|\\.\\d+)([eE][+-]?\\d+)?',
  bigint: '-?\\d+',
};

/** The builder call for a type with no nested types: a primitive, a literal, a date or bytes. */
export function leafOf(writer: PartWriter, type: TS.Type, use: TypeUse, options: Properties): Code {
  const { inspector } = writer;
  const flags = inspector.ts.TypeFlags;
  const text = inspector.text(type);
  const plain = (['String', 'Number', 'Boolean', 'BigInt', 'Null', 'Unknown'] as const).find((name) => {
    return type.flags & flags[name];
  });
  if (plain) return call(`t.${plain}`, [], options);
  if (inspector.isBuiltIn(type, 'Date')) return call('t.Date', [], options);
  if (inspector.isBuiltIn(type, 'Uint8Array')) return call('t.Bytes', [], options);
  if (type.isStringLiteral()) return call('t.Literal', [quote(type.value)], options);
  if (type.isNumberLiteral()) return call('t.Literal', [String(type.value)], options);
  if (type.flags & flags.BooleanLiteral) return call('t.Literal', [text], options);
  if (type.flags & flags.BigIntLiteral) return call('t.BigInt', [], [...options, ['minimum', text], ['maximum', text]]);
  if (type.flags & flags.TemplateLiteral) {
    const { texts, types } = type as TS.TemplateLiteralType;
    const holes = types.map((hole) => PLACEHOLDER_PATTERNS[inspector.text(hole)]);
    const parts = texts.map((part, at) => part.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&') + (holes[at] ?? ''));
    if (holes.every(Boolean)) return call('t.String', [], [...options, ['pattern', quote(`^${parts.join('')}$`)]]);
  }
  return writer.refuse(use.at, whyUnsupported(writer, type, use));
}

function whyUnsupported({ inspector }: PartWriter, type: TS.Type, { node }: TypeUse): string {
  const flags = inspector.ts.TypeFlags;
  const text = inspector.text(type);
  if (type.flags & flags.Any) {
    inspector.problems.unresolved ||= type !== inspector.checker.getAnyType();
    return type === inspector.checker.getAnyType()
      ? '"any" would let every value through. Write the type, or "unknown" for any plain JSON.'
      : `the type ${node?.getText() ?? text} cannot be found. Import it, or check the tsconfig.`;
  }
  if (type.flags & flags.NonPrimitive) return '"object" does not say what travels. Use Record<string, unknown>.';
  if (type.flags & flags.Enum) return `the enum ${text} has computed members. Give each a literal value.`;
  if (type.flags & (flags.TemplateLiteral | flags.StringMapping)) {
    return `${text} cannot be checked. Use a string, with @pattern.`;
  }
  if (type.flags & flags.Instantiable) {
    return `${text} is computed from a type parameter. Use the parameter itself, or write an overload for each type.`;
  }
  return `${text} cannot travel. Pass plain data instead.`;
}
