/// <reference types="node" preserve="true" />
export { fake } from './fake.js';
export { createHarness, type Harness, type HarnessOptions, type SentCall } from './harness.js';
