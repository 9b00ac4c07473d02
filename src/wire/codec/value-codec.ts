import type { JsonSchema } from '../../contract/json-schema.js';
import { shapeOf } from './shape.js';
import { validatorFor, type Validator } from './validator.js';
import type { Shape, Walk } from './walk.js';

/** Carries the values of one schema to the wire and back. */
export class ValueCodec {
  readonly #shape: Shape;
  readonly #validate: Validator;

  constructor(schema: JsonSchema) {
    this.#shape = shapeOf(schema);
    this.#validate = validatorFor(schema);
  }

  /** The canonical, validated wire form. If there is none, the walk has the mismatch. */
  toWire(value: unknown, walk: Walk): unknown {
    walk.whole ??= value;
    const wire = this.#shape.toWire(value, walk);
    walk.count(wire, 1);
    walk.mismatch ??= this.#validate(wire, walk.secret);
    return wire;
  }

  /** What was sent, from what `toWire` gave. */
  revive(wire: unknown): unknown {
    return this.#shape.revive(wire);
  }
}
