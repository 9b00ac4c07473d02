import type TS from 'typescript';
import type { Compiler } from './compiler.js';
import type { Kind } from './constraints.js';
import { Problems } from './problems.js';

const REMEDIES: Record<string, string> = {
  Map: 'Use a Record, or an array of pairs.',
  ReadonlyMap: 'Use a Record, or an array of pairs.',
  Set: 'Use an array, with @uniqueItems.',
  ReadonlySet: 'Use an array, with @uniqueItems.',
  Promise: 'Only a whole result may be a promise: pass its value.',
  Buffer: 'Declare it as Uint8Array, which takes a Buffer too.',
  ArrayBuffer: 'Use Uint8Array.',
  RegExp: 'Use a string.',
  URL: 'Use a string, with @format uri.',
  Error: 'Declare a fault with @throws.',
};

/** Answers questions about the types of one program. */
export class Inspector {
  readonly checker: TS.TypeChecker;
  readonly problems = new Problems();

  constructor(
    readonly ts: Compiler,
    readonly program: TS.Program,
  ) {
    this.checker = program.getTypeChecker();
  }

  /** The members of a union other than `undefined`, or else the type alone. */
  members(type: TS.Type): TS.Type[] {
    const { VoidLike, Never } = this.ts.TypeFlags;
    return (type.isUnion() ? type.types : [type]).filter(({ flags }) => !(flags & (VoidLike | Never)));
  }

  admitsUndefined(type: TS.Type): boolean {
    return (type.isUnion() ? type.types : [type]).some(({ flags }) => flags & this.ts.TypeFlags.VoidLike);
  }

  /** The syntax node, if it denotes this type. It no longer does once a type argument has been substituted. */
  syntaxOf(type: TS.Type, node: TS.TypeNode | undefined): TS.TypeNode | undefined {
    if (!node) return undefined;
    const { ts } = this;
    const isReadonly = ts.isTypeOperatorNode(node) && node.operator === ts.SyntaxKind.ReadonlyKeyword;
    if (isReadonly || ts.isParenthesizedTypeNode(node) || ts.isNamedTupleMember(node) || ts.isOptionalTypeNode(node)) {
      return isReadonly && ts.isArrayTypeNode(node.type) ? node.type : this.syntaxOf(type, node.type);
    }
    const [written, actual] = [this.members(this.checker.getTypeFromTypeNode(node)), this.members(type)];
    return written.length === actual.length && written.every((one) => actual.includes(one)) ? node : undefined;
  }

  /** The alias that a node names. The compiler forgets aliases of primitives, and their constraints with them. */
  aliasAt(node: TS.Node | undefined): TS.TypeAliasDeclaration | undefined {
    if (!node || !this.ts.isTypeReferenceNode(node)) return undefined;
    const symbol = this.checker.getSymbolAtLocation(node.typeName);
    const alias = symbol && this.original(symbol).declarations?.find(this.ts.isTypeAliasDeclaration);
    return alias && this.isOwn(alias) ? alias : undefined;
  }

  original(symbol: TS.Symbol): TS.Symbol {
    return symbol.flags & this.ts.SymbolFlags.Alias ? this.checker.getAliasedSymbol(symbol) : symbol;
  }

  /** Whether it is declared outside the compiler's own library. */
  isOwn(node: TS.Node): boolean {
    return !this.program.isSourceFileDefaultLibrary(node.getSourceFile());
  }

  isBuiltIn(type: TS.Type, name: string): boolean {
    const symbol = type.getSymbol();
    return symbol?.name === name && (symbol.declarations?.some((one) => !this.isOwn(one)) ?? false);
  }

  /** A branded type, such as `string & { __brand: 'Sku' }`, is at run time what it brands. */
  unbranded(type: TS.Type): TS.Type {
    if (!type.isIntersection()) return type;
    const isBase = (part: TS.Type): boolean => this.kindOf(part) !== 'object' && !part.isTypeParameter();
    return type.types.find(isBase) ?? type;
  }

  kindOf(branded: TS.Type): Kind {
    const type = this.unbranded(branded);
    const flags = this.ts.TypeFlags;
    if (type.flags & flags.Number) return 'number';
    if (type.flags & flags.BigInt) return 'bigint';
    if (type.flags & flags.String) return 'string';
    if (this.checker.isArrayType(type)) return 'array';
    if (this.isBuiltIn(type, 'Uint8Array')) return 'Uint8Array';
    if (this.isBuiltIn(type, 'Date') || this.checker.isTupleType(type)) return 'other';
    return type.flags & (flags.Object | flags.Intersection) ? 'object' : 'other';
  }

  /** The declaration that gives a type its name. */
  declarationOf(type: TS.Type): TS.Declaration | undefined {
    const { Interface, Enum } = this.ts.SymbolFlags;
    const symbol = type.aliasSymbol ?? type.getSymbol();
    const isNamed = type.aliasSymbol ?? (symbol && symbol.flags & (Interface | Enum));
    return isNamed ? symbol?.declarations?.find((_, __, all) => all.every((one) => this.isOwn(one))) : undefined;
  }

  /** A type as one word: `Page<Order>` is `PageOrder`. */
  titleOf(type: TS.Type): string {
    const bare = type.aliasSymbol && !type.aliasTypeArguments ? type.aliasSymbol.name : this.text(type);
    const words = bare.replaceAll('[]', ' List').match(/[\p{L}_$][\p{L}\p{N}_$]*/gu) ?? ['Type'];
    return words.reduce((title, word) => title + word.charAt(0).toUpperCase() + word.slice(1)).slice(0, 80);
  }

  text(type: TS.Type): string {
    return this.checker.typeToString(type);
  }

  /** Why an object type is not plain data, if it is not. */
  whyUnsupported(type: TS.Type): string | undefined {
    if (type.isIntersection()) return type.types.map((part) => this.whyUnsupported(part)).find(Boolean);
    if (type.getCallSignatures().length + type.getConstructSignatures().length > 0) {
      return 'a function cannot travel. Pass plain data, and let the service call back through another contract.';
    }
    const symbol = type.getSymbol();
    if (!symbol) return undefined;
    const { Class, Interface } = this.ts.SymbolFlags;
    const isPlatform = symbol.flags & Interface && symbol.declarations?.some((one) => !this.isOwn(one));
    if (isPlatform || symbol.name === 'Buffer' || (symbol.name === 'URL' && symbol.flags & (Class | Interface))) {
      return `${this.text(type)} cannot travel. ${REMEDIES[symbol.name] ?? 'Pass plain data instead.'}`;
    }
    if (!(symbol.flags & Class)) return undefined;
    return `the class ${symbol.name} would not arrive as one. Use an interface, or write the contract with t.Class().`;
  }

  /**
   * Reports a base interface that cannot be found. The compiler treats it as empty, so its members would be dropped.
   */
  refuseMissingBases(declarations: readonly TS.Node[]): void {
    const pending = new Set(declarations);
    for (const declaration of pending) {
      if (!this.ts.isInterfaceDeclaration(declaration)) continue;
      for (const base of declaration.heritageClauses?.flatMap(({ types }) => types) ?? []) {
        const type = this.checker.getTypeAtLocation(base);
        for (const next of type.getSymbol()?.declarations ?? []) pending.add(next);
        if (!(type.flags & this.ts.TypeFlags.Any)) continue;
        this.problems.unresolved = true;
        this.problems.add(base, `the type ${base.getText()} cannot be found. Import it, or check the tsconfig.`);
      }
    }
  }
}
