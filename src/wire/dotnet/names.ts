/** A CLR type's name, taken apart. An array is named `[]`, and its element is its one argument. */
export interface ClrType {
  /** With its namespace, and without its assembly or its count of type arguments. Nested types are joined by dots. */
  readonly name: string;
  readonly args: readonly ClrType[];
}

export const CLR_ARRAY = '[]';

/** These limits bound the work on hostile text. No real name comes near them. */
const MAX_LENGTH = 4096;
const MAX_DEPTH = 8;

/** Reads a name as .NET's `Type` writes it: `FullName`, `AssemblyQualifiedName` or `ToString()`. */
export function parseClrType(text: string): ClrType | undefined {
  if (text.length > MAX_LENGTH) return undefined;
  let at = 0;

  function take(token: RegExp): string | undefined {
    token.lastIndex = at;
    const found = token.exec(text)?.[0];
    at += found?.length ?? 0;
    return found;
  }

  function type(depth: number): ClrType | undefined {
    const name = take(/\s*[\p{L}\p{N}_.+`]+/uy);
    if (name === undefined || depth > MAX_DEPTH) return undefined;
    const args: ClrType[] = [];
    if (take(/\[(?![,\]])/y)) {
      do {
        const arg = take(/\s*\[/y) ? qualified(depth + 1, /\]/y) : type(depth + 1);
        if (!arg) return undefined;
        args.push(arg);
      } while (take(/,/y));
      if (!take(/\]/y)) return undefined;
    }
    let found: ClrType = { name: name.trim().replace(/`\d+/g, '').replaceAll('+', '.'), args };
    // JSON has `[,]` as it has `[][]`: one level for each dimension.
    const suffix = take(/(\[,*\])*/y) ?? '';
    const levels = suffix.replaceAll(']', '').length;
    if (depth + levels > MAX_DEPTH) return undefined;
    for (let level = 0; level < levels; level++) found = { name: CLR_ARRAY, args: [found] };
    take(/&/y);
    return found;
  }

  function qualified(depth: number, end: RegExp): ClrType | undefined {
    const found = type(depth);
    take(/\s*(,[^[\]]*)?/y);
    return take(end) === undefined ? undefined : found;
  }

  return qualified(0, /$/y);
}

/** The text that `parseClrType` reads as this type. */
export function formatClrType({ name, args }: ClrType): string {
  const inner = args.map(formatClrType).join();
  if (name === CLR_ARRAY) return `${inner}[]`;
  return args.length === 0 ? name : `${name}\`${args.length}[${inner}]`;
}
