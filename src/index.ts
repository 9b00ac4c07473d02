/// <reference types="node" preserve="true" />
export * from './library.js';
export type { FolderOptions } from './loader/folder.js';
export { servicesFromFile, servicesFromFolder } from './loader/services.js';
