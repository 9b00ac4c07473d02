// Call these inside a test or a beforeEach. What they open is released when that test ends, the latest first.
import { mkdtempSync, realpathSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { Child, cliPath } from './processes.js';
import { startProxy } from './tcp-proxy.js';

/** An empty folder. */
export function tempDir() {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'callbus-test-')));
  onTestFinished(() => rm(folder, { recursive: true, force: true, maxRetries: 3 }));
  return folder;
}

/** Any command, as a `Child`. */
export function spawnChild(command, args, options) {
  const child = new Child(command, args, options);
  onTestFinished(async () => {
    await child.kill();
  });
  return child;
}

/** Node with these arguments, in the repository's folder unless `cwd` is given. */
export function spawnNode(args, options) {
  return spawnChild(process.execPath, args, options);
}

/** The built `callbus` command. */
export function spawnCli(args, options) {
  return spawnNode([cliPath, ...args], options);
}

/** Runs the `callbus` command to its end: `{ code, signal, stdout, stderr, output }`. */
export function runCli(args, options) {
  return spawnCli(args, { input: '', ...options }).exited;
}

/** A TCP proxy in front of `url`. */
export async function tcpProxy(url) {
  const proxy = await startProxy(url);
  onTestFinished(() => proxy.close());
  return proxy;
}
