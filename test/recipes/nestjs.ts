import {
  Inject,
  Injectable,
  Module,
  type DynamicModule,
  type OnApplicationBootstrap,
  type OnApplicationShutdown,
  type OnModuleDestroy,
  type Type,
} from '@nestjs/common';
import {
  connect,
  defineApp,
  implement,
  startWorker,
  type Bus,
  type ConnectOptions,
  type Implementation,
  type Worker,
} from 'callbus';
import { Bank } from './bank.js';

export const BUS = Symbol('Bus');
const BANK = Symbol('Bank');

@Injectable()
class BankWorker implements OnApplicationBootstrap, OnModuleDestroy, OnApplicationShutdown {
  private worker?: Worker;

  constructor(
    @Inject(BUS) private readonly bus: Bus,
    @Inject(BANK) private readonly bank: Implementation<typeof Bank>,
  ) {}

  async onApplicationBootstrap(): Promise<void> {
    this.worker = await startWorker(defineApp({ services: [implement(Bank, this.bank)] }), { bus: this.bus });
  }

  // Running calls finish in the first phase of shutdown, and the bus closes in the last.
  async onModuleDestroy(): Promise<void> {
    await this.worker?.stop();
  }

  async onApplicationShutdown(): Promise<void> {
    await this.bus.close();
  }
}

@Module({})
export class BankModule {
  /** Serves `Bank` with a provider, and lets any other inject `BUS`. */
  static serving(bank: Type<Implementation<typeof Bank>>, options: ConnectOptions = {}): DynamicModule {
    return {
      module: BankModule,
      providers: [{ provide: BUS, useFactory: () => connect(options) }, { provide: BANK, useClass: bank }, BankWorker],
      exports: [BUS],
    };
  }
}
