import type { StepStatus } from '../ledger/workflow/types.js';
import { methodsOf, type Catalog } from '../wire/catalog.js';

/**
 * The method of a pending step or wait that the contracts no longer have. `names` are the interfaces that the app has or
 * had. Any other may be another app's, so its absence proves nothing.
 */
export function lostTarget(
  steps: readonly StepStatus[],
  catalog: Catalog,
  names: ReadonlySet<string>,
): string | undefined {
  return steps.find(({ status, target }) => {
    if (status !== 'pending' || target === undefined) return false;
    const dot = target.lastIndexOf('.');
    const [name, method] = [target.slice(0, dot), target.slice(dot + 1)];
    const contract = catalog.find(name);
    return contract ? !methodsOf(contract).has(method) : names.has(name);
  })?.target;
}
