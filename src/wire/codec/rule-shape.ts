import { messageOf } from '../../call/error-record.js';
import type { Rule } from '../../contract/json-schema.js';
import { truncate } from '../../util/text.js';
import type { Shape } from './shape.js';
import type { Validator } from './validator.js';
import type { Mismatch } from './walk.js';

/** Adds the verdict of a schema's own library. It judges the value as it will arrive, so both ends agree. */
export function ruleShape(shape: Shape, validate: Validator, rule: Rule): Shape {
  function judge(wire: unknown, secret: boolean): Mismatch | undefined {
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
      const mismatch = walk.failed() ? undefined : (validate(wire, walk.secret) ?? judge(wire, walk.secret));
      if (mismatch) walk.mismatch = { ...mismatch, path: [...walk.path, ...mismatch.path] };
      return wire;
    },
    revive: (wire) => shape.revive(wire),
  };
}
