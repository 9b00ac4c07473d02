/**
 * A trigger for a task that must not overlap itself. Any number of triggers during a run cause one more run, so the task
 * always sees what happened before the last trigger. The task must not reject.
 */
export function coalesced(task: () => Promise<void>): () => void {
  let [triggers, running] = [0, false];
  const run = async (): Promise<void> => {
    running = true;
    for (let seen = -1; seen !== triggers;) {
      seen = triggers;
      await task();
    }
    running = false;
  };
  return () => {
    triggers++;
    if (!running) void run();
  };
}
