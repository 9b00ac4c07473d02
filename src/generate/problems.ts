import { relative } from 'node:path';
import type TS from 'typescript';

/** A contract could not be generated. The message has a line for each problem. */
export class GenerateError extends Error {
  override readonly name = 'GenerateError';

  constructor(
    readonly problems: readonly string[],
    /** The files in which a change could mend it. */
    readonly inputs: readonly string[] = [],
  ) {
    super(problems.join('\n'));
  }
}

/** A path as the user would type it. */
export function shown(path: string): string {
  return relative(process.cwd(), path) || '.';
}

export function located(file: TS.SourceFile, position: number, message: string): string {
  const { line, character } = file.getLineAndCharacterOfPosition(position);
  return `${shown(file.fileName)}:${line + 1}:${character + 1}: ${message}`;
}

/** Collects what is wrong, so that one run reports all of it. */
export class Problems {
  readonly lines = new Set<string>();
  /** Some name has no declaration. The project's global types might give it one. */
  unresolved = false;

  add(node: TS.Node, message: string): void {
    this.lines.add(located(node.getSourceFile(), node.getStart(), message));
  }
}
