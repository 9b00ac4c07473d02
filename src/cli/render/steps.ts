import type { CallStatus } from '../../ledger/status.js';
import type { StepError, StepStatus } from '../../ledger/workflow/types.js';
import { printable } from './output.js';
import { cut, paint, type Screen, type Tone } from './terminal.js';

interface Node {
  readonly text: string;
  readonly status: StepStatus['status'];
  readonly below: readonly Node[];
}

const TONES: Partial<Record<Node['status'], Tone>> = { pending: 'yellow', failed: 'red', abandoned: 'dim' };

/** A workflow's steps, with each one's undo and the steps of each child workflow below it. */
export function stepTree(root: CallStatus, children: ReadonlyMap<string, CallStatus>, screen: Screen): string {
  // Steps with one idempotency key share a call, which is drawn once.
  const drawn = new Set<string>();
  const nodesOf = (call: CallStatus | undefined): Node[] => {
    if (!call || drawn.has(call.id)) return [];
    drawn.add(call.id);
    return (call.steps ?? []).map((step) => {
      const { name, kind, target, status, callId, error, undo } = step;
      const below = nodesOf(children.get(callId ?? ''));
      if (undo) {
        const text = joined('undo', undo.status, undo.callId, reasonOf(undo.error));
        below.push({ text, status: undo.status, below: nodesOf(children.get(undo.callId ?? '')) });
      }
      return { text: joined(name, target ?? kind, stateOf(step), callId, reasonOf(error)), status, below };
    });
  };
  const draw = (nodes: readonly Node[], indent: string): string[] =>
    nodes.flatMap(({ text, status, below }, at) => {
      const isLast = at === nodes.length - 1;
      const line = cut(printable(text), screen.width - indent.length - 3);
      return [
        `${indent}${isLast ? '└─ ' : '├─ '}${paint(line, TONES[status], screen)}`,
        ...draw(below, indent + (isLast ? '   ' : '│  ')),
      ];
    });
  return draw(nodesOf(root), '').join('\n');
}

function stateOf({ kind, status, dueAt }: StepStatus): string {
  if (status !== 'pending') return status.replace('_', ' ');
  const until = dueAt ? ` until ${dueAt.toISOString()}` : '';
  if (kind === 'sleep') return `sleeps${until}`;
  return kind === 'wait' ? `waits for this message${until}` : 'waits for this call';
}

function reasonOf(error: StepError | undefined): string | undefined {
  return error && `${error.code}: ${error.message.replace(/\s+/g, ' ')}`;
}

function joined(...parts: (string | undefined)[]): string {
  return parts.filter((part) => part !== undefined).join('  ');
}
