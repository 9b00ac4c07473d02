import type { Contract } from '../../contract/contract.js';
import type { Signature } from '../../contract/signature.js';
import { sampleArguments } from '../../http/describe/sample.js';
import { Catalog } from '../../wire/catalog.js';
import type { Descriptor } from '../../wire/descriptor/descriptor.js';

/** A call that its contract accepts, if one can be made up. Methods whose parameters have `examples` come first. */
export function sampleCall(contracts: readonly Contract[]): Descriptor | undefined {
  const catalog = new Catalog(contracts);
  const isValid = (descriptor: Descriptor): boolean => {
    try {
      catalog.resolve(descriptor);
      return true;
    } catch {
      return false;
    }
  };
  return contracts
    .flatMap(({ methods }) => Object.values(methods).flat())
    .sort((one, other) => Number(hasExamples(other)) - Number(hasExamples(one)))
    .map((signature): Descriptor => {
      const args = sampleArguments(signature);
      return { interface: signature.interface, method: signature.method, args };
    })
    .find(isValid);
}

function hasExamples({ params }: Signature): boolean {
  return params.some(({ kind, schema }) => kind === 'required' && Array.isArray(schema.examples));
}
