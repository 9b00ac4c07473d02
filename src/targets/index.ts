/// <reference types="node" preserve="true" />
export type { Credentials } from './credentials.js';
export { jsonRpcTarget, type JsonRpcOptions } from './json-rpc.js';
export type { RemoteOptions } from './options.js';
export { soapTarget, type SoapOptions } from './soap/target.js';
