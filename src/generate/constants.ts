import { call, contentsOf, object, quote, render, type Code, type Contents, type Definition } from './code.js';

const RESERVED = 'contract fault method param t object string'.split(' ');

/** Gives the named types of one module their identifiers, and declares each before its first use. */
export class Constants {
  readonly declarations: string[] = [];
  readonly #taken = new Set(RESERVED);
  readonly #declared = new Map<Definition, string>();
  readonly #contents = new Map<Definition, Contents>();

  /** An identifier that nothing else in the module has. */
  reserve(wanted: string): string {
    let name = wanted;
    for (let count = 2; this.#taken.has(name); count++) name = `${wanted}${count}`;
    this.#taken.add(name);
    return name;
  }

  /** `bound` has the expression that refers to each recursive type whose declaration encloses this code. */
  render(code: Code, bound: ReadonlyMap<Definition, string> = new Map()): string {
    return render(code, (definition) => {
      return bound.get(definition) ?? this.#declared.get(definition) ?? this.#declare(definition, bound);
    });
  }

  #declare(definition: Definition, bound: ReadonlyMap<Definition, string>): string {
    const { definitions, typeParameter } = this.#inside(definition);
    const cycle = [...definitions].filter((other) => this.#inside(other).definitions.has(definition));
    if (typeParameter) {
      // It differs for each type argument, so it is written where it is used.
      if (cycle.length === 0) return this.render(definition.body, bound);
      return this.#recursive(definition, `Self${bound.size || ''}`, bound);
    }
    if (cycle.length > 1) {
      this.#declareTogether(cycle);
      return this.render({ definition });
    }
    const name = this.reserve(definition.title);
    const value = cycle.length > 0 ? this.#recursive(definition, name, new Map()) : this.render(definition.body);
    this.declarations.push(`const ${name} = ${value};`);
    this.#declared.set(definition, name);
    return name;
  }

  #recursive(definition: Definition, self: string, bound: ReadonlyMap<Definition, string>): string {
    return this.render(call('t.Recursive', [[`(${self}) => `, definition.body]]), new Map(bound).set(definition, self));
  }

  #declareTogether(cycle: readonly Definition[]): void {
    const members = cycle.map((definition) => ({ definition, name: this.reserve(definition.title) }));
    const bound = new Map(members.map(({ definition, name }) => [definition, `t.Ref(${quote(name)})`]));
    const module = this.reserve(`${cycle[0]?.title}Module`);
    const types = object(members.map(({ definition, name }) => [name, definition.body]));
    this.declarations.push(`const ${module} = ${this.render(call('t.Module', [types]), bound)};`);
    for (const { definition, name } of members) this.#declared.set(definition, `${module}.Import(${quote(name)})`);
  }

  #inside(definition: Definition): Contents {
    const contents = this.#contents.get(definition) ?? contentsOf(definition.body);
    this.#contents.set(definition, contents);
    return contents;
  }
}
