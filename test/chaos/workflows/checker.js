import { expectationsOf, programOf } from './programs.js';

/** What is wrong with how one workflow has ended. `effects` are its own, in the order in which they were committed. */
export function faultsOf(seed, { id, status, error, steps = [] }, effects) {
  const { fails, must, may } = expectationsOf(programOf(seed, id));
  const named = (kind) => effects.filter((effect) => effect.kind === kind).map(({ name }) => name);
  const [acts, undos] = [named('act'), named('undo')];
  const faults = named('reordered').map((name) => `reordered: ${name}`);

  if (status !== (fails ? 'failed' : 'succeeded') || (fails && !error.message.includes('refused')))
    faults.push(`wrong end: ${status} ${error?.message ?? ''}`);
  for (const { name } of must) if (!acts.includes(name)) faults.push(`lost: ${name}`);
  for (const name of acts) if (!may.some((node) => node.name === name)) faults.push(`stray: ${name}`);
  for (const list of [acts, undos]) if (new Set(list).size < list.length) faults.push(`doubled: ${list.join()}`);

  const toUndo = fails
    ? may.filter(({ kind, name, hasUndo }) => kind !== 'once' && hasUndo && acts.includes(name))
    : [];
  for (const { name } of toUndo) if (!undos.includes(name)) faults.push(`lost: the undo of ${name}`);
  for (const name of undos) if (!toUndo.some((node) => node.name === name)) faults.push(`stray: the undo of ${name}`);
  const ends = undos.map((name) => steps.find((step) => step.name === name)?.endedAt);
  if (ends.some((end, at) => at > 0 && end > ends[at - 1])) faults.push(`reordered: the undos ${undos.join()}`);
  return faults.map((fault) => `${fault} (${id})`);
}
