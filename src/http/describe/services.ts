import { typeName } from '../../contract/json-schema.js';
import { describeSignature, type Signature } from '../../contract/signature.js';
import type { Method, Service } from './bodies.js';
import type { OfferedService } from './offer.js';
import { sampleArguments } from './sample.js';

/** The body of `GET /v1/services`: one entry for each overload. */
export function describeServices(services: readonly OfferedService[]): Service[] {
  return services.map(({ contract: { name, aliases, description }, methods }) => ({
    name,
    aliases,
    description,
    methods: methods.flatMap(({ signatures }) => signatures.map(describeMethod)),
  }));
}

function describeMethod(signature: Signature): Method {
  const { method, aliases, description, deprecated, idempotent, params, returns, optionalResult, faults } = signature;
  return {
    name: method,
    signature: describeSignature(signature),
    aliases,
    description,
    deprecated,
    idempotent,
    typeArgs: signature.typeArgs.map((schema) => typeName(schema)),
    params: params.map((param) => ({ ...param, type: typeName(param.schema) })),
    returns,
    optionalResult,
    faults: faults.map(({ name, schema }) => ({ name, schema })),
    example: sampleArguments(signature),
  };
}
