import { isRecord } from '../wire/codec/json.js';

const REFERENCE = /\$(\$?)\{([^{}]*)\}/g;

/** Fills in the `${NAME}` references of one entry, and remembers them, to keep their values out of messages. */
export class Variables {
  readonly #used = new Map<string, string>();

  /** A copy of JSON with the references in its strings replaced. `$${` stands for `${` itself. */
  expand(json: unknown): unknown {
    if (Array.isArray(json)) return json.map((item) => this.expand(item));
    if (isRecord(json))
      return Object.fromEntries(Object.entries(json).map(([field, part]) => [field, this.expand(part)]));
    if (typeof json !== 'string') return json;
    return json.replace(REFERENCE, (whole, escape: string, name: string) =>
      escape ? whole.slice(1) : this.#read(name),
    );
  }

  /** Replaces each value by its `${NAME}`. One too short to be a secret stays, since it would match inside words. */
  conceal(message: string): string {
    const secrets = [...this.#used].filter(([, value]) => value.length > 3).sort(([, a], [, b]) => b.length - a.length);
    return secrets.reduce((text, [name, value]) => text.split(value).join(`\${${name}}`), message);
  }

  #read(name: string): string {
    const value = Object.hasOwn(process.env, name) ? process.env[name] : undefined;
    if (!value) throw new TypeError(`the environment variable ${name} is not set. Set it, or take out \${${name}}.`);
    this.#used.set(name, value);
    return value;
  }
}
