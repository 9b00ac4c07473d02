import type { Class, JsonSchema } from '../../contract/json-schema.js';
import { isRecord } from './json.js';
import type { Shape } from './walk.js';

/** An instance travels as its own fields and `$type`. The class comes from the contract: `$type` only has to agree. */
export function classShape(schema: JsonSchema, Registered: Class, fields: Shape): Shape {
  const prototype = Registered.prototype as object;
  const name = schema['x-class'];
  const hidesMember = (property: string): boolean =>
    property in prototype && !Object.hasOwn(schema.properties ?? {}, property);
  return {
    toWire(value, walk) {
      if (!isRecord(value) || (walk.from === 'value' && Object.getPrototypeOf(value) !== prototype)) {
        const advice = value instanceof Registered ? 'Register the subclass with t.Class, in a union' : '';
        return walk.expected(`an instance of ${name}${advice && ' itself'}`, value, advice);
      }
      const hiding = Object.keys(value).find(hidesMember);
      if (hiding !== undefined) return walk.fail(`has a field "${hiding}", which would hide that member of ${name}`);
      return fields.toWire({ $type: name, ...value }, walk);
    },
    revive(wire) {
      // Fields are defined, not assigned, so that no setter runs either.
      const own = Object.getOwnPropertyDescriptors(fields.revive(wire) as { $type?: string });
      delete own.$type;
      return Object.create(prototype, own) as unknown;
    },
  };
}
