import { constants } from 'node:os';

/** One Ctrl-C arrives twice under `npm run`: from the terminal, and passed on by npm. */
const DUPLICATE_SIGINT_MS = 300;

/** A signal that aborts at the first SIGTERM or SIGINT, with its name as the reason. A second one ends the process. */
export function stopSignal(): AbortSignal {
  const controller = new AbortController();
  let firstAt = 0;
  const onSignal = (name: NodeJS.Signals): void => {
    if (!controller.signal.aborted) {
      firstAt = performance.now();
      controller.abort(name);
      return;
    }
    const isDuplicate =
      name === 'SIGINT' && controller.signal.reason === name && performance.now() - firstAt < DUPLICATE_SIGINT_MS;
    if (!isDuplicate) process.exit(128 + constants.signals[name]);
  };
  process.on('SIGTERM', onSignal).on('SIGINT', onSignal);
  return controller.signal;
}
