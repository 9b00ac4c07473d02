import { breaks, LEVELS, workersFirst, type Finding, type Remark } from './finding.js';
import { compareMethod } from './overloads.js';
import { namesOf, type InterfaceRecord, type Named, type Snapshot } from './snapshot.js';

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

/** Follows each old name and alias to whatever answers to it now, as a call would. */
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
    const heir = answering(after, old.name);
    if (heir) {
      reached.add(heir);
      if (!namesOf(old).includes(heir.name)) say(old.name, workersFirst(`it is now called ${heir.name}.`));
      findings.push(...compare(old, heir));
    } else {
      say(old.name, breaks(`the ${kind} is gone. If it was renamed, give the new one aliases: ['${old.name}'].`));
    }
    for (const alias of namesOf(old).slice(1)) {
      const now = answering(after, alias);
      if (now === heir) continue;
      if (now) say(alias, breaks(`it meant ${old.name}, and now means another ${kind}. Give that one a new name.`));
      else say(alias, breaks(`this alias of ${old.name} is gone. Keep it until its callers and its calls are gone.`));
    }
  }
  for (const now of after) if (!reached.has(now)) say(now.name, workersFirst(`the ${kind} is new.`));
  return findings;
}

function answering<T extends Named>(list: readonly T[], name: string): T | undefined {
  return list.find((one) => namesOf(one).includes(name));
}

function about(subject: string, { level, message }: Remark): Finding {
  return { level, subject, message };
}
