// A user's program. It is compiled as ESM and as CommonJS, with declarations, so every exported type must have a name.
import { connect, contract, defineApp, fault, implement, intercept, method, param, resource, schedule } from 'callbus';
import { postgresTransaction, startWorker, t } from 'callbus';
import { callbusHttp } from 'callbus/http';
import { jsonRpcTarget } from 'callbus/targets';
import { createHarness, fake } from 'callbus/testing';

export const Order = t.Object({ id: t.String(), at: t.Date() });
export const Declined = fault('Declined', t.Object({ reason: t.String() }));
export const cents = param('cents', t.BigInt());
export const double = method({ params: [cents], returns: t.BigInt(), faults: [Declined] });
export const Till = contract('package.Till', { double });
export const Store = contract('package.Store', {
  find: [
    method({ params: [param('id', t.Integer())], returns: Order }),
    method({ params: [param('name', t.String())] }),
  ],
  save: method.generic([Order], (T) => ({ params: [param('item', T)], returns: T })),
});
export const Greeter = contract.of<{ greet(name: string): Promise<string> }>('package.Greeter', {
  greet: method({ params: [param('name', t.String())], returns: t.String() }),
});

export const lock = resource({ open: () => 1 });
export const audit = intercept('*', (_call, next) => next());
export const nightly = schedule('nightly', '0 3 * * *', Till, (till) => till.double(1n));
export const remote = () => jsonRpcTarget({ url: 'http://127.0.0.1/rpc' });
export const harness = () => createHarness(app, { fakes: [fake(Store)] });
export const others = { callbusHttp, postgresTransaction };
export const app = defineApp({ services: [implement(Till, { double: (amount) => amount * 2n })] });

async function main() {
  const bus = await connect();
  const worker = await startWorker(app, { bus });
  const till = bus.client(Till);
  const doubled: bigint = await till.double(21n);
  // @ts-expect-error The types have not decayed to `any`.
  await till.double('21').catch(() => undefined);
  console.log(`doubled: ${doubled}`);
  await worker.stop();
  await bus.close();
}

void main();
