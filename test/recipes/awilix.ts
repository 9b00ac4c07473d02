import { asValue, type AwilixContainer } from 'awilix';
import { resource, type Scope } from 'callbus';

type Resolver<Cradle> = <Name extends keyof Cradle>(name: Name) => (scope: Scope) => Promise<Cradle[Name]>;

/** `implement(Bank, resolve('bank'))` takes each call's target from an awilix scope of its own. */
export function resolverOf<Cradle extends object>(container: AwilixContainer<Cradle>): Resolver<Cradle> {
  const callScope = resource({
    open: (call) => container.createScope<object>().register({ call: asValue(call) }),
    close: (scoped) => scoped.dispose(),
    abort: (scoped) => scoped.dispose(),
  });
  return (name) => async (scope) => (await scope.use(callScope)).cradle[name];
}
