import type TS from 'typescript';
import { call, quote, type Code } from './code.js';
import type { Constants } from './constants.js';
import type { Imports } from './imports.js';
import type { Tag } from './jsdoc.js';
import type { TypeWriter } from './types.js';

/** The faults that a module's `@throws` tags name. */
export class Faults {
  /** Each fault's identifier, and the statement that exports it. */
  readonly exports = new Map<TS.Symbol, { name: string; statement: Code }>();
  readonly #types: TypeWriter;
  readonly #imports: Imports;
  readonly #constants: Constants;

  constructor(types: TypeWriter, imports: Imports, constants: Constants) {
    this.#types = types;
    this.#imports = imports;
    this.#constants = constants;
  }

  /** The identifier of the fault's class. */
  named({ text, node }: Tag): string | undefined {
    const { inspector } = this.#types;
    const { ts, checker, problems } = inspector;
    const { Interface, TypeAlias, Variable, Alias } = ts.SymbolFlags;
    const [, word = ''] = /^\{?\s*(?:@link\s+)?([\p{L}\p{N}_$]*)/u.exec(text) ?? [];
    const found = checker
      .getSymbolsInScope(node, Interface | TypeAlias | Variable | Alias)
      .find((s) => s.name === word);
    const symbol = found && inspector.original(checker.getExportSymbolOfSymbol(found));
    const known = symbol && this.exports.get(symbol);
    if (known) return known.name;

    const isClass = symbol && symbol.flags & Variable && this.#isFaultClass(checker.getTypeOfSymbol(symbol));
    const isData = symbol && symbol.flags & (Interface | TypeAlias);
    const path = symbol && (isClass || isData) ? this.#imports.pathTo(symbol, !isClass) : undefined;
    if (!symbol || !path) {
      const remedy = "Name an exported interface that is the fault's data, or an exported fault() constant.";
      problems.add(node, `@throws ${word} names no fault. ${remedy}`);
      return undefined;
    }
    const name = this.#constants.reserve(symbol.name);
    const value = isClass ? path : this.#fault(symbol, path, node);
    this.exports.set(symbol, { name, statement: [`export const ${name} = `, value, ';'] });
    return name;
  }

  #isFaultClass(type: TS.Type): boolean {
    return type.getConstructSignatures().length > 0 && type.getProperty('schema') !== undefined;
  }

  #fault(symbol: TS.Symbol, path: string, outer: TS.Node): Code {
    const { inspector } = this.#types;
    const type = inspector.checker.getDeclaredTypeOfSymbol(symbol);
    if (inspector.members(type).length === 0) return call('fault', [quote(symbol.name)]);
    const at = symbol.declarations?.[0] ?? outer;
    const node = inspector.ts.isTypeAliasDeclaration(at) ? at.type : undefined;
    const data = this.#types.expand(type, { at, node });
    this.#types.toVerify.push({ code: data, at });
    return call('fault', [quote(symbol.name), call(`t.Unsafe<${path}>`, [data])]);
  }
}
