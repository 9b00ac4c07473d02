import type { Contract } from '../contract/contract.js';
import { didYouMean, quote } from '../util/text.js';
import { overloadsOf } from '../wire/catalog.js';
import type { SignatureCodec } from '../wire/codec/signature-codec.js';
import type { Scope } from '../worker/define/resource.js';
import { permanent } from '../worker/define/retry.js';
import { BIND, type RemoteTarget } from '../worker/define/target.js';
import { checkCredentials, type Credentials } from './credentials.js';
import { Exchange } from './exchange.js';
import type { RemoteOptions } from './options.js';
import { Pools } from './pools.js';

/** Makes one remote call, and gives its revived result. */
export type Invoke = (exchange: Exchange) => Promise<unknown>;

/** A protocol: it prepares each signature once, under its remote name, and throws for one that it cannot carry. */
export type Protocol = (codec: SignatureCodec, operation: string) => Invoke;

/** A target whose every method is a call by this protocol. */
export function remoteTarget(where: string, options: RemoteOptions, protocol: Protocol): RemoteTarget {
  const pools = new Pools(options);

  async function credentialsFor({ call }: Scope): Promise<Credentials> {
    const { credentials = {} } = options;
    if (typeof credentials !== 'function') return credentials;
    const chosen = await credentials(call);
    try {
      checkCredentials(where, chosen);
    } catch (error) {
      throw permanent(error);
    }
    return chosen;
  }

  function prepare(codec: SignatureCodec, operation: string): (scope: Scope, values: unknown[]) => Promise<unknown> {
    const invoke = protocol(codec, operation);
    return async (scope, values) => {
      const fitted = codec.fit(values, 'value');
      if (Array.isArray(fitted)) throw permanent(codec.argumentsError(fitted));
      return invoke(new Exchange(options, pools, scope.call, codec, fitted.wire, await credentialsFor(scope)));
    };
  }

  return {
    [BIND](contract) {
      const nameOf = remoteNames(where, contract, options);
      const methods = Object.keys(contract.methods).map(
        (name) => [name, overloadsOf(contract, name).map((codec) => prepare(codec, nameOf(codec)))] as const,
      );
      return (scope) =>
        Object.fromEntries(
          methods.map(([name, overloads]) => {
            const bound = overloads.map(
              (run) =>
                (...values: unknown[]) =>
                  run(scope, values),
            );
            return [name, bound.length === 1 ? bound[0] : bound];
          }),
        );
    },
  };
}

function remoteNames(where: string, contract: Contract, options: RemoteOptions): (codec: SignatureCodec) => string {
  const given = new Map(Object.entries(options.operations ?? {}));
  const methods = Object.keys(contract.methods);
  for (const [method, names] of given) {
    if (!methods.includes(method)) {
      const hint = didYouMean(method, methods);
      throw new TypeError(`${where}: "operations" names ${quote(method)}, which ${contract.name} lacks.${hint}`);
    }
    const fits = !Array.isArray(names) || names.length === contract.methods[method]?.length;
    if (!fits || ![names].flat().every((name) => typeof name === 'string' && name !== '')) {
      throw new TypeError(`${where}: "operations.${method}" must be a name, or one name for each overload.`);
    }
  }
  return ({ signature, index }) => {
    const names = given.get(signature.method) ?? signature.method;
    return typeof names === 'string' ? names : (names[index] as string);
  };
}
