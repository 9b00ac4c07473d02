import { spawn } from 'node:child_process';
import { accessSync, constants } from 'node:fs';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { waitFor } from './wait.js';

/** The repository's folder. */
export const root = fileURLToPath(new URL('../..', import.meta.url));

/** The built `callbus` command. */
export const cliPath = join(root, 'dist/cli/main.js');

const CALLERS_SETTINGS =
  /^(CALLBUS_(?!TEST_(RABBITMQ|POSTGRES)_PREFIX$)|RABBITMQ_|ERL_|PG[A-Z]|VITEST|(HOST|PORT|LOG_LEVEL|FORCE_COLOR|NODE_ENV)$)/;

/** This process's environment without the settings that would steer callbus or a server, plus `extra`. */
export function cleanEnv(extra = {}) {
  const kept = Object.entries(process.env).filter(([name]) => !CALLERS_SETTINGS.test(name));
  return { ...Object.fromEntries(kept), ...extra };
}

/** The first executable called `name` in `folders` or on the PATH. */
export function findExecutable(name, folders = []) {
  const candidates = [...folders, ...(process.env.PATH ?? '').split(delimiter)].map((folder) => join(folder, name));
  return candidates.find((path) => {
    try {
      accessSync(path, constants.X_OK);
      return true;
    } catch {
      return false;
    }
  });
}

/** A child process whose output is collected, and that cannot outlive this process. */
export class Child {
  stdout = '';
  stderr = '';
  /** Both streams, in the order of arrival. */
  output = '';
  running = true;

  /** `input` is written to stdin, which is then closed. Other options go to `spawn`. */
  constructor(command, args = [], { env, input, orphanSignal = 'KILL', ...options } = {}) {
    this.name = [command, ...args].join(' ');
    this.process = spawn(command, args, { cwd: root, ...options, env: cleanEnv(env) });
    this.pid = this.process.pid;
    if (this.pid !== undefined) tether(this.process, orphanSignal);
    for (const stream of ['stdout', 'stderr']) {
      this.process[stream]?.setEncoding('utf8').on('data', (text) => {
        this[stream] += text;
        this.output += text;
      });
    }
    this.process.on('error', (error) => (this.output += `${error.message}\n`));
    // A child may exit without reading its input.
    this.process.stdin?.on('error', () => {});
    if (input !== undefined) this.process.stdin.end(input);
    /** Resolves to `{ code, signal, stdout, stderr, output }`. */
    this.exited = new Promise((resolve) => {
      this.process.once('close', (code, signal) => {
        this.running = false;
        resolve({ code, signal, stdout: this.stdout, stderr: this.stderr, output: this.output });
      });
    });
  }

  /** The complete lines so far, of stdout and then of stderr. */
  get lines() {
    return [this.stdout, this.stderr].flatMap((text) => text.split('\n').slice(0, -1));
  }

  /** The first line, past or future, that contains a string or matches a RegExp. */
  waitForLine(pattern, options) {
    const matches = (line) => (typeof pattern === 'string' ? line.includes(pattern) : pattern.test(line));
    return this.waitUntil(() => this.lines.find(matches), { what: `a line with ${pattern}`, ...options });
  }

  /** `waitFor`, but it fails as soon as the child exits, and shows the child's output. */
  async waitUntil(condition, { what = String(condition), ...options } = {}) {
    const failure = (how, cause) =>
      new Error(`${this.name} ${how} while waiting for ${what}. Its output:\n${this.output.slice(-8000)}`, { cause });
    let value;
    const settled = async () => {
      const wasRunning = this.running;
      try {
        value = await condition();
      } catch (error) {
        if (wasRunning) throw error;
      }
      return value || !wasRunning;
    };
    await waitFor(settled, { what, ...options }).catch((error) => {
      throw failure('ran out of time', error);
    });
    if (!value) throw failure('exited');
    return value;
  }

  /** Sends a signal and waits for the exit. */
  kill(signal = 'SIGKILL') {
    this.process.kill(signal);
    return this.exited;
  }

  /** Asks the child to end, and kills it if it has not within `grace` ms. */
  async stop({ signal = 'SIGTERM', grace = 30_000 } = {}) {
    const timer = setTimeout(() => this.process.kill('SIGKILL'), grace);
    return this.kill(signal).finally(() => clearTimeout(timer));
  }

  /** Waits for the exit, and gives stdout if the code is 0. */
  async succeeded() {
    const { code, signal, stdout, output } = await this.exited;
    if (code !== 0) throw new Error(`${this.name} ended with ${signal ?? code}:\n${output}`);
    return stdout;
  }
}

/** No exit handler runs on SIGKILL, so a shell holds a pipe from this process and signals the child when that closes. */
function tether(child, signal) {
  const guard = spawn('sh', ['-c', `read line; kill -${signal} ${child.pid}`], {
    stdio: ['pipe', 'ignore', 'ignore'],
    detached: true,
  });
  guard.unref();
  guard.stdin.unref();
  child.once('exit', () => guard.kill('SIGKILL'));
}
