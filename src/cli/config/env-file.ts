import { readFileSync } from 'node:fs';
import { decodeText } from '../../wire/descriptor/encoding.js';
import { UsageError } from '../failure.js';

/** The syntax of Node's `parseEnv`, which on Node 20 loses the variable after an indented comment or a line of spaces. */
const ASSIGNMENT = /^[ \t]*(?:export[ \t]+)?([\w.-]+)[ \t]*=[ \t]*(?:"([^"]*)"|'([^']*)'|`([^`]*)`|([^#\n]*))/gm;
/** A line that means to set one of callbus's own variables, in the syntax of any shell or of YAML. */
const OWN_LINE = /^\s*(?:export\s+|set\s+|\$env:|-\s+)?(CALLBUS_\w+)\s*(.*)/;

/** The variables of a file such as `.env`, or none if there is no such file. */
export function readEnvFile(file: string): Record<string, string> {
  const lines = readIfPresent(file).split(/\r\n?|\n/);
  const variables = Object.fromEntries([...lines.join('\n').matchAll(ASSIGNMENT)].map(variableOf));
  for (const [index, line] of lines.entries()) {
    const problem = problemOf(line, variables);
    if (problem !== undefined) throw new UsageError(`${file}, line ${index + 1}: ${problem}`);
  }
  return variables;
}

function variableOf([, name = '', double, single, backtick, bare = '']: RegExpExecArray): [string, string] {
  return [name, double?.replaceAll('\\n', '\n') ?? single ?? backtick ?? bare.trim()];
}

/** Finds a line that would be skipped or misread, which could send calls to the default broker. No value is quoted. */
function problemOf(line: string, variables: Record<string, string>): string | undefined {
  // Windows PowerShell's >> appends UTF-16 to any file.
  if (line.includes('\0')) return 'It is in UTF-16, and the lines before it are not. Save the file as UTF-8.';
  const [, name, rest = ''] = OWN_LINE.exec(line) ?? [];
  if (name === undefined) return undefined;
  if (!Object.hasOwn(variables, name)) return `${name} cannot be read. Write each line as NAME=value.`;
  if (!/^=\s*[^\s"'`#][^\s#]*#/.test(rest)) return undefined;
  return `The "#" in ${name} could start a comment. Put the value in quotes, or a space in front of the comment.`;
}

function readIfPresent(file: string): string {
  try {
    return decodeText(readFileSync(file), 'It');
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    // Python's virtual environments are often folders of this name.
    if (code === 'ENOENT' || code === 'EISDIR') return '';
    throw new UsageError(`${file} cannot be read. ${message}`);
  }
}
