import { generate, type GenerateOptions } from './interfaces/generate.js';
import { isWsdl, type Generated } from './output.js';
import type { WsdlOptions } from './wsdl/generate.js';

/** Writes the contracts of a source of either kind: TypeScript, or a WSDL. */
export async function generateFrom(source: string, options: GenerateOptions & WsdlOptions): Promise<Generated> {
  if (!isWsdl(source)) return generate(source, options);
  return (await import('./wsdl/generate.js')).generateFromWsdl(source, options);
}
