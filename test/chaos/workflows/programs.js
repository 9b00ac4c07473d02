import { contract, method, param, t } from 'callbus';
import { dice } from '../random.js';

const names = [param('workflow', t.String()), param('name', t.String())];

export const Flows = contract('chaos.Flows', {
  run: method({ params: [param('seed', t.Integer())] }),
});
export const Acts = contract('chaos.Acts', {
  act: method({ params: names, returns: t.String() }),
  undo: method({ params: names }),
  refuse: method({ params: [] }),
});
export const Signals = contract('chaos.Signals', { go: method({ params: [] }) });
/** Nobody serves it. Where there is no PostgreSQL, a call to it is an effect, since it commits with whatever sent it. */
export const Effects = contract('chaos.Effects', { note: method({ params: [...names, param('kind', t.String())] }) });

const LEAVES = ['step', 'step', 'step', 'step', 'step', 'once', 'once', 'sleep', 'wait', 'race', 'refused'];
const NODES = ['sequence', 'sequence', 'all', 'all', 'catch', ...LEAVES.slice(0, 3)];

/** The workflow with this id, as a tree. It depends only on its arguments. */
export function programOf(seed, id) {
  const die = dice(seed, id);
  const node = (name, depth, kinds = depth === 2 ? LEAVES : NODES) => {
    const kind = die.pick(kinds);
    const count = { sequence: 2, all: 2, catch: 1 }[kind] ?? 0;
    const children = Array.from({ length: count }, (_, at) => node(`${name}${at}`, depth + 1));
    return { kind, name, children, ms: Math.floor(die.between(0, 60)), hasUndo: die.between(0, 1) < 0.7 };
  };
  const root = node('n', 0, ['sequence']);
  if (die.between(0, 1) < 0.25) root.children.push(node('last', 2, ['refused']));
  return root;
}

/**
 * Runs a tree. Wherever branches meet, it records the order in which steps have ended so far, and a later run that has seen
 * another order notes that as an effect.
 */
export async function interpret(root, scope, note) {
  const { id } = scope.call;
  const order = [];
  const act = ({ name, hasUndo }) =>
    scope.step(
      name,
      Acts,
      (acts) => acts.act(id, name),
      hasUndo ? { undo: (acts, result) => acts.undo(id, result) } : {},
    );
  async function compareOrder(name) {
    const seen = order.join();
    if ((await scope.once(`${name}:order`, t.String(), () => seen)) !== seen)
      await scope.bus.send(Effects, (effects) => effects.note(id, name, 'reordered'));
  }
  const kinds = {
    step: act,
    refused: ({ name }) => scope.step(name, Acts, (acts) => acts.refuse()),
    once: ({ name }) => scope.once(name, t.Null(), (inner) => note(inner, id, name, 'act').then(() => null)),
    sleep: ({ name, ms }) => scope.sleep(name, ms),
    wait: ({ name, ms }) => scope.wait(name, Signals, 'go', { timeout: ms }),
    async race(node) {
      order.push(`winner ${await Promise.race([act(node), scope.sleep(`${node.name}:limit`, node.ms)])}`);
      await compareOrder(node.name);
    },
    async sequence({ children }) {
      for (const child of children) await walk(child);
    },
    async all({ name, children }) {
      await Promise.all(children.map(walk));
      await compareOrder(name);
    },
    catch: ({ children }) =>
      walk(children[0]).catch((error) => {
        if (!error.message.includes('refused')) throw error;
      }),
  };
  async function walk(node) {
    await kinds[node.kind](node);
    order.push(node.name);
  }
  await walk(root);
}

/** What any uninterrupted run does: whether it fails, the acts that it `must` do, and those that it `may`. */
export function expectationsOf(node) {
  const acts = ['step', 'once', 'race'].includes(node.kind) ? [node] : [];
  const expected = { fails: node.kind === 'refused', must: node.kind === 'race' ? [] : acts, may: acts };
  for (const child of node.children) {
    if (expected.fails && node.kind === 'sequence') break;
    const { fails, must, may } = expectationsOf(child);
    Object.assign(expected, {
      fails: expected.fails || fails,
      must: [...expected.must, ...must],
      may: [...expected.may, ...may],
    });
  }
  // A branch that fails does not wait for the others.
  if (node.kind === 'all' && expected.fails) expected.must = [];
  if (node.kind === 'catch') expected.fails = false;
  return expected;
}
