import { VARIABLES } from '../../dist/cli/config/environment.js';
import { createProgram } from '../../dist/cli/program.js';
import { code, table } from './markdown.js';

/** Each command with its arguments and flags. */
export function describeCommand() {
  return [
    `Variables: ${Object.values(VARIABLES).sort().map(code).join(', ')}.`,
    ...describe(createProgram(), 'callbus'),
  ];
}

function describe(command, name) {
  const usage = [name, ...command.registeredArguments.map(argumentOf)].join(' ');
  const rows = command.options.map((option) => [
    code(option.flags),
    code(option.envVar ?? VARIABLES[option.attributeName()]),
    code(option.defaultValueDescription ?? option.defaultValue),
    option.argChoices?.join(', ') ?? '',
  ]);
  const flags = rows.length > 0 ? table(['flag', 'variable', 'default', 'choices'], rows) : 'No flags.';
  return [`## ${code(usage)}`, flags, ...command.commands.flatMap((one) => describe(one, `${name} ${one.name()}`))];
}

function argumentOf(argument) {
  const name = argument.name() + (argument.variadic ? '...' : '');
  return argument.required ? `<${name}>` : `[${name}]`;
}
