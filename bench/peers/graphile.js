// Graphile Worker with a local queue and batched completions, as its page on performance advises. It keeps no history.
import { Logger, makeWorkerUtils, run as start } from 'graphile-worker';

const CONCURRENCY = 24;
/** By default it writes a line for each job. */
const logger = new Logger(() => (level, message) => level === 'error' && console.error(message));
const optionsOf = ({ store }) => ({ connectionString: store, maxPoolSize: CONCURRENCY + 1, logger });

export async function startWorker(place, { concurrency, localQueue = true }, run) {
  const worker = {
    localQueue: { size: localQueue ? concurrency : -1 },
    completeJobBatchDelay: 0,
    failJobBatchDelay: 0,
  };
  const runner = await start({
    ...optionsOf(place),
    concurrency: CONCURRENCY,
    noHandleSignals: true,
    taskList: { run: ({ args }) => void run(...args) },
    preset: { worker },
  });
  return { close: () => runner.stop() };
}

export async function startProducer(place, { batched }) {
  const utils = await makeWorkerUtils(optionsOf(place));
  let batch;

  /** All the sends in flight begin in one turn of the event loop, so they make one `addJobs`. */
  function addToBatch(...args) {
    if (!batch) {
      const jobs = [];
      const added = new Promise(setImmediate).then(() => {
        batch = undefined;
        return utils.addJobs(jobs);
      });
      batch = { jobs, added };
    }
    batch.jobs.push({ identifier: 'run', payload: { args } });
    return batch.added;
  }
  return { send: batched ? addToBatch : (...args) => utils.addJob('run', { args }), close: () => utils.release() };
}
