import { createContext } from 'preact';
import { useContext } from 'preact/hooks';
import type { Overview } from './shapes.js';

/** What every view can use. */
export interface Session {
  readonly overview: Overview;
  /** The overviews seen since the page was opened, oldest first. */
  readonly seen: readonly Overview[];
  /** Tells how an action went. It outlasts the view. */
  readonly say: (text: string, tone?: 'good' | 'bad') => void;
}

export const SessionContext = createContext<Session | undefined>(undefined);

export function useSession(): Session {
  const session = useContext(SessionContext);
  if (!session) throw new TypeError('A view was drawn outside the shell.');
  return session;
}
