/// <reference types="node" preserve="true" />
export { callbusHttp, type CallbusHttpOptions } from './plugin.js';
export type { Token } from './auth/tokens.js';
