import type TS from 'typescript';
import { call, list, object, quote, type Code, type Properties } from './code.js';
import { Constants } from './constants.js';
import { refuseMisspelt } from './constraints.js';
import { Faults } from './faults.js';
import { Imports } from './imports.js';
import type { Inspector } from './inspector.js';
import { docOf, tagsNamed, wordsOf } from './jsdoc.js';
import { MethodWriter } from './methods.js';
import { shown } from './problems.js';
import { dryRunBuilder, type Sample } from './trial.js';
import { TypeWriter } from './types.js';

type Tagged = TS.InterfaceDeclaration | TS.TypeAliasDeclaration;

interface Written {
  readonly at: Tagged;
  readonly identifier: string;
  readonly type: string;
  readonly name: string;
  readonly methods: readonly { name: string; code: Code; at: TS.Node }[];
  readonly options: Properties;
}

/**
 * The module for one source, without its header line. The text is valid only if the inspector has found no problems.
 */
export function writeModule(inspector: Inspector, file: TS.SourceFile, out: string): string {
  const constants = new Constants();
  const types = new TypeWriter(inspector);
  const imports = new Imports(inspector, constants, out);
  const faults = new Faults(types, imports, constants);
  const methods = new MethodWriter(types, faults, constants);
  const contracts = taggedIn(inspector, file)
    .map((at) => ({ at, identifier: constants.reserve(at.name.text) }))
    .flatMap(({ at, identifier }) => writeContract(inspector, imports, methods, at, identifier) ?? []);

  const build = (callee: string, { name, options }: Written, some: Written['methods']): string =>
    constants.render(call(callee, [quote(name), object(some.map((one) => [one.name, one.code]))], options));
  const faultStatements = [...faults.exports.values()].map(({ statement }) => constants.render(statement));
  const contractStatements = contracts.map((one) => {
    const value = build(`contract.of<${one.type}>`, one, one.methods);
    return `export type ${one.identifier} = ${one.type};\nexport const ${one.identifier} = ${value};`;
  });
  const body = [...constants.declarations, ...faultStatements, ...contractStatements].join('\n\n');

  const alone = (one: Written): Sample[] =>
    one.methods.map((method) => ({ at: method.at, text: build('contract', { ...one, options: [] }, [method]) }));
  const samples = {
    types: types.toVerify.map(({ code, at }) => ({ at, text: constants.render(code) })),
    contracts: contracts.flatMap((one) => [
      { at: one.at, text: build('contract', one, []) },
      ...alone(one),
      { at: one.at, text: build('contract', one, one.methods) },
    ]),
  };
  const faultNames = [...faults.exports.values()].map(({ name }) => name);
  const { declarations } = constants;
  dryRunBuilder(
    { ...samples, declarations, placeholders: methods.placeholders, faults: faultNames },
    inspector.problems,
  );

  const code = body.replace(/'(\\.|[^'\\])*'/g, '');
  const used = ['contract', 'fault', 'method', 'param', 't'].filter((name) => new RegExp(`\\b${name}[.(]`).test(code));
  return [`import { ${used.join(', ')} } from 'callbus';`, ...imports.statements, '', body, ''].join('\n');
}

function taggedIn({ ts, problems }: Inspector, file: TS.SourceFile): Tagged[] {
  const tagged: Tagged[] = [];
  const visit = (node: TS.Node): void => {
    if (ts.isModuleDeclaration(node) || ts.isModuleBlock(node)) ts.forEachChild(node, visit);
    if (!ts.isStatement(node) || tagsNamed(docOf(node), 'contract').length === 0) return;
    if (node.parent === file && (ts.isInterfaceDeclaration(node) || ts.isTypeAliasDeclaration(node))) tagged.push(node);
    else problems.add(node, '@contract belongs on an interface at the top level of its file. Move it to one.');
  };
  file.statements.forEach(visit);
  if (tagged.length + problems.lines.size === 0) {
    problems.lines.add(
      `${shown(file.fileName)} has no contract. Write /** @contract shop.Name */ before an interface.`,
    );
  }
  return tagged;
}

function writeContract(
  inspector: Inspector,
  imports: Imports,
  writer: MethodWriter,
  at: Tagged,
  identifier: string,
): Written | undefined {
  const { checker, problems } = inspector;
  const doc = docOf(at);
  refuseMisspelt(doc, problems);
  const [name] = wordsOf(tagsNamed(doc, 'contract'));
  const symbol = checker.getSymbolAtLocation(at.name);
  const path = symbol && imports.pathTo(symbol, true);
  if (!name) problems.add(at, `@contract needs the name that calls are sent to: @contract shop.${at.name.text}.`);
  if (!path) problems.add(at, `${at.name.text} is not exported, so its contract cannot use it. Export it.`);
  if (at.typeParameters) {
    const remedy = `Tag an interface that closes it: interface Orders extends ${at.name.text}<Order> {}.`;
    problems.add(at, `${at.name.text} is an open generic. ${remedy}`);
    return undefined;
  }
  const type = checker.getTypeAtLocation(at.name);
  inspector.refuseMissingBases([at, ...(type.getSymbol()?.declarations ?? [])]);
  if (type.isUnion() || type.getCallSignatures().length + checker.getIndexInfosOfType(type).length > 0) {
    problems.add(at, `${at.name.text} must be a list of methods. Remove its union, call or index signature.`);
  } else if (type.getProperties().length === 0) {
    problems.add(at, `${at.name.text} has no methods. Add one.`);
  }
  const methods = type.getProperties().flatMap((member) => {
    const declaration = member.declarations?.[0] ?? at;
    const code = writer.write(member, declaration);
    return code ? [{ name: member.name, code, at: declaration }] : [];
  });
  const aliases = wordsOf(tagsNamed(doc, 'alias')).map(quote);
  const options: Properties = [
    ['description', doc.description && quote(doc.description)],
    ['aliases', aliases.length > 0 ? list(aliases) : undefined],
  ];
  return { at, identifier, type: path ?? '', name: name ?? at.name.text, methods, options };
}
