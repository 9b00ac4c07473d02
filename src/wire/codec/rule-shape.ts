import { messageOf } from '../../call/error-record.js';
import type { Rule } from '../../contract/json-schema.js';
import { truncate } from '../../util/text.js';
import type { Validator } from './validator.js';
import type { Mismatch, Shape } from './walk.js';

/**
 * Adds validation by the schema's own library, such as Zod. It is given the value as it will arrive, so that the caller
 * and the worker agree.
 */
export function ruleShape(shape: Shape, validate: Validator, rule: Rule): Shape {
  function applyRule(wire: unknown, secret: boolean): Mismatch | undefined {
    let issue: ReturnType<Rule>;
    try {
      issue = rule(shape.revive(wire));
    } catch (thrown) {
      issue = { path: [], message: `a refinement threw: ${messageOf(thrown)}` };
    }
    // A library's message may quote the value.
    return issue && { path: issue.path, text: `is not valid${secret ? '' : `: ${truncate(issue.message, 300)}`}` };
  }
  return {
    toWire(value, walk) {
      const wire = shape.toWire(value, walk);
      const mismatch = walk.failed() ? undefined : (validate(wire, walk.secret) ?? applyRule(wire, walk.secret));
      if (mismatch) walk.mismatch = { ...mismatch, path: [...walk.path, ...mismatch.path] };
      return wire;
    },
    revive: (wire) => shape.revive(wire),
  };
}
