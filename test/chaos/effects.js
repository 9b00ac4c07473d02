// The judge of the effects table. It imports nothing. An effect is a row, `{ id, outcome, child }`: the call that wrote
// it, how that attempt went on to end, and the id under which the child that it sent will write, if it sent one.

/** `effects` are in the order of their insertion. The figures that name a wrong are lists of ids. */
export function checkEffects(entries, parkedIds, effects) {
  const parked = new Set(parkedIds);
  const accepted = entries.filter(({ event }) => event === 'accepted');
  const refused = new Set(entries.filter(({ code }) => code === 'unavailable').map(({ id }) => id));
  const children = new Set(effects.flatMap(({ child }) => child ?? []));
  const places = new Map();
  const duplicated = new Set();
  for (const [place, { id }] of effects.entries()) {
    if (places.has(id)) duplicated.add(id);
    else places.set(id, place);
  }
  const owed = [...accepted.map(({ id }) => id).filter((id) => !parked.has(id)), ...children];
  const isStray = ({ id, outcome }) =>
    outcome === 'child' ? !children.has(id) : outcome !== 'succeeded' || parked.has(id) || refused.has(id);
  const keyed = accepted.filter(({ id, key }) => key !== undefined && places.has(id));
  const lines = byKey(keyed.toSorted((a, b) => places.get(a.id) - places.get(b.id)));
  return {
    effects: effects.length,
    children: children.size,
    keyed: keyed.length,
    contended: contended(lines, entries),
    lost: owed.filter((id) => !places.has(id)),
    duplicatedEffects: [...duplicated],
    strayEffects: effects.filter(isStray).map(({ id }) => id),
    outOfOrder: lines.flatMap(overtaken),
  };
}

function byKey(calls) {
  const lines = new Map();
  for (const call of calls) (lines.get(call.key) ?? lines.set(call.key, []).get(call.key)).push(call);
  return [...lines.values()];
}

/** The calls that took effect after one whose send began when they were already accepted. Racing sends have no order. */
function overtaken(line) {
  let latestSend = -Infinity;
  return line.flatMap(({ id, sent, at }) => {
    latestSend = Math.max(latestSend, sent);
    return at < latestSend ? [id] : [];
  });
}

/** How many calls were accepted while the one before them had yet to run. Only these put the order to the test. */
function contended(lines, entries) {
  const lastRun = new Map();
  for (const { event, id, at } of entries) if (event === 'ran') lastRun.set(id, Math.max(at, lastRun.get(id) ?? 0));
  return lines.flatMap((line) => line.slice(1).filter(({ at }, before) => at < lastRun.get(line[before].id))).length;
}
