/// <reference types="node" preserve="true" />
export { cacheResults, type CacheOptions } from './call/cache.js';
export { currentCall, type CurrentCall } from './call/current-call.js';
export type { Duration } from './call/duration.js';
export { CallError, type ErrorCode, type Problem } from './call/errors.js';
export type { ErrorRecord, ThrownRecord } from './call/error-record.js';
export { intercept, type Around, type InterceptedCall, type Interceptor } from './call/interceptor.js';
export type { Logger } from './call/logger.js';

export {
  contract,
  type Client,
  type Contract,
  type ContractOptions,
  type Implementation,
} from './contract/contract.js';
export { fault, type Fault, type FaultClass, type FaultOptions } from './contract/fault.js';
export type { GenericMethodDefinition, TypeParam } from './contract/generic.js';
export { method, param, type MethodDefinition, type ParamDefinition } from './contract/method.js';
export type { Infer, Schema } from './contract/schema.js';
export { t } from './contract/t.js';

export type { Descriptor } from './wire/descriptor.js';
export type { Health, TlsOptions } from './transport/transport.js';

export type { AttemptRecord, CallStatus } from './ledger/status.js';
export type { Status } from './ledger/tables.js';
export type { Transaction } from './ledger/transaction.js';

export type { Bus, CallHandle, ClientOptions } from './producer/bus.js';
export { capture, type Recording } from './producer/capture.js';
export { connect, type ConnectOptions } from './producer/connect.js';
export type {
  BulkOptions,
  ParkedCall,
  ParkedCalls,
  ParkedFilter,
  ParkedListOptions,
  ReplayOptions,
} from './producer/parked.js';
export type { RequestOptions, SendOptions } from './producer/envelope.js';
export type { ResultOptions } from './producer/tracker.js';

export { defineApp, type App, type AppOptions } from './invoker/app.js';
export type { BreakerOptions } from './invoker/breaker.js';
export { postgresTransaction } from './invoker/postgres-transaction.js';
export { resource, type Resource, type Scope } from './invoker/resource.js';
export { permanent, retryAfter, type RetryOptions } from './invoker/retry.js';
export { schedule, type Schedule, type ScheduleOptions } from './invoker/schedule.js';
export { implement, type MethodSettings, type Service, type ServiceOptions } from './invoker/service.js';
export type { RemoteTarget } from './invoker/target.js';
export { startWorker, type Worker, type WorkerOptions } from './invoker/worker.js';

export { servicesFromFile } from './targets/registration/file.js';
export { servicesFromFolder, type FolderOptions } from './targets/registration/folder.js';
