import { createContext } from 'preact';
import { useContext } from 'preact/hooks';
import type { Overview } from '../../http/describe/bodies.js';

/** What every view can use. */
export interface Session {
  readonly overview: Overview;
  /** The overviews seen since the page was opened, oldest first. */
  readonly recent: readonly Overview[];
  /** Shows a toast that says how an action went. It stays when the view changes. */
  readonly notify: (text: string, tone?: 'good' | 'bad') => void;
}

export const SessionContext = createContext<Session | undefined>(undefined);

export function useSession(): Session {
  const session = useContext(SessionContext);
  if (!session) throw new TypeError('A view was drawn outside the shell.');
  return session;
}
