import { matcherOf } from '../../call/pattern.js';
import { typeName } from '../../contract/json-schema.js';
import { describeSignature, type Signature } from '../../contract/signature.js';
import type { Logger } from '../../util/logger.js';
import type { Catalog } from '../../wire/catalog.js';
import type { Tokens } from '../auth/tokens.js';
import type { OfferedService } from '../describe/offer.js';
import { sampleArguments } from '../describe/sample.js';

/** The body of `GET /v1/services`: one entry for each overload. */
export function describeServices(services: readonly OfferedService[]): object[] {
  return services.map(({ contract: { name, aliases, description }, methods }) => ({
    name,
    aliases,
    description,
    methods: methods.flatMap(({ signatures }) => signatures.map(describeMethod)),
  }));
}

/** A scope that matches nothing is a slip, or names what has since been renamed. An exclusion then guards nothing. */
export function warnOfIdleScopes(catalog: Catalog, tokens: Tokens, logger: Logger): void {
  const names = catalog.contracts.flatMap(({ name, methods }) => Object.keys(methods).map((one) => `${name}.${one}`));
  for (const { name, scopes } of tokens.callers) {
    for (const scope of scopes) {
      if (scope === 'admin' || names.some(matcherOf([scope.replace(/^!/, '')]))) continue;
      logger.warn(
        { token: name, scope },
        'A scope matches no method. Write it with current names, as interface.method or interface.*.',
      );
    }
  }
}

function describeMethod(signature: Signature): object {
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
