import type { VNode } from 'preact';
import type { ServiceOverview } from '../../http/describe/bodies.js';
import { Action } from './action.js';
import { plural } from './format.js';
import { request } from './load.js';
import { Time } from './parts.js';
import { useSession } from './session.js';

/** Pauses a service that runs, and resumes one that is paused. */
export function PauseButton({ service: { name, pausedSince } }: { service: ServiceOverview }): VNode {
  const { notify } = useSession();
  const isPaused = pausedSince !== undefined;
  const verb = isPaused ? 'Resume' : 'Pause';
  const detail = isPaused
    ? 'Workers start its waiting calls at once.'
    : 'No worker starts its calls until it is resumed. Running calls finish, and new ones wait.';

  async function toggle(): Promise<void> {
    await request({ method: isPaused ? 'DELETE' : 'PUT', path: `v1/paused/${encodeURIComponent(name)}` });
    notify(`${name} is ${isPaused ? 'resumed' : 'paused'}.`);
  }

  const warning = { question: `${verb} ${name}?`, detail, answer: `${verb} the service` };
  return (
    <Action label={`${verb} ${name}`} warning={warning} run={toggle}>
      {verb}
    </Action>
  );
}

/** Says that a service is paused, if it is. */
export function PausedNotice({ service }: { service: ServiceOverview }): VNode | null {
  const { name, pausedSince, waiting } = service;
  if (pausedSince === undefined) return null;
  return (
    <p class="notice warn">
      <strong>{name} was paused</strong> <Time at={pausedSince} />
      {waiting ? `, and has ${plural(waiting, 'call')} waiting` : ''}. None of its calls starts until it is resumed.
    </p>
  );
}
