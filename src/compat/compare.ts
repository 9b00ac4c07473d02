import { namesOfContract } from '../contract/contract.js';
import { breaks, LEVELS, workersFirst, type Finding, type Remark } from './finding.js';
import { compareMethod } from './overloads.js';
import type { InterfaceRecord, Named, Snapshot } from './snapshot.js';

/** What a deploy from one snapshot to the other would mean, the worst first. */
export function compareSnapshots(before: Snapshot, after: Snapshot): Finding[] {
  const findings = compareNamed('interface', '', before.interfaces, after.interfaces, compareInterface);
  return findings.sort((a, b) => LEVELS.indexOf(a.level) - LEVELS.indexOf(b.level));
}

function compareInterface(old: InterfaceRecord, now: InterfaceRecord): Finding[] {
  return compareNamed('method', `${old.name}.`, old.methods, now.methods, (was, is) =>
    compareMethod(was, is).map((remark) => about(`${old.name}.${was.name}`, remark)),
  );
}

/** Resolves each old name and alias in the new snapshot, as a call would, and compares what it reaches. */
function compareNamed<T extends Named>(
  kind: 'interface' | 'method',
  prefix: string,
  before: readonly T[],
  after: readonly T[],
  compare: (old: T, now: T) => Finding[],
): Finding[] {
  const findings: Finding[] = [];
  const say = (name: string, remark: Remark): void => void findings.push(about(prefix + name, remark));
  const reached = new Set<T>();
  for (const old of before) {
    const successor = findByName(after, old.name);
    if (successor) {
      reached.add(successor);
      if (!namesOfContract(old).includes(successor.name))
        say(old.name, workersFirst(`it is now called ${successor.name}.`));
      findings.push(...compare(old, successor));
    } else {
      say(old.name, breaks(`the ${kind} is gone. If it was renamed, give the new one aliases: ['${old.name}'].`));
    }
    for (const alias of new Set(old.aliases.filter((name) => name !== old.name))) {
      const now = findByName(after, alias);
      if (now === successor) continue;
      if (now) say(alias, breaks(`it meant ${old.name}, and now means another ${kind}. Give that one a new name.`));
      else say(alias, breaks(`this alias of ${old.name} is gone. Keep it until its callers and its calls are gone.`));
    }
  }
  for (const now of after) if (!reached.has(now)) say(now.name, workersFirst(`the ${kind} is new.`));
  return findings;
}

function findByName<T extends Named>(list: readonly T[], name: string): T | undefined {
  return list.find((one) => namesOfContract(one).includes(name));
}

function about(subject: string, { level, message }: Remark): Finding {
  return { level, subject, message };
}
