import { readFileSync } from 'node:fs';

/** Linux counts processor time in hundredths of a second. */
const TICK_MICROSECONDS = 10_000;

/** The microseconds that a process and its children, living or ended, have used. Only Linux tells. */
export function cpuOfFamily(pid) {
  const children = readProc(`/proc/${pid}/task/${pid}/children`);
  if (children === undefined) return undefined;
  const family = [pid, ...children.split(' ').filter(Boolean)];
  return family.reduce((sum, member) => sum + ticksOf(member), 0) * TICK_MICROSECONDS;
}

function ticksOf(pid) {
  // After the command's name, these four fields are utime, stime, cutime and cstime.
  const times = readProc(`/proc/${pid}/stat`)?.split(') ').at(-1).split(' ').slice(11, 15) ?? [];
  return times.reduce((sum, ticks) => sum + Number(ticks), 0);
}

/** A file of /proc, or nothing if its process is gone or the system has no such folder. */
export function readProc(path) {
  try {
    return readFileSync(path, 'utf8');
  } catch (error) {
    if (error.code === 'ENOENT' || error.code === 'ESRCH') return undefined;
    throw error;
  }
}
