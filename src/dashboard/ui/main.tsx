import { render, type VNode } from 'preact';
import { useState } from 'preact/hooks';
import { setToken } from '../api.js';
import { byId } from '../dom.js';
import { statusOf, useLoad } from './load.js';
import type { Me } from './shapes.js';
import { Shell } from './shell.js';
import { SignIn } from './sign-in.js';

/** Each token starts afresh, so nothing that one has loaded is shown to the next. */
function App(): VNode {
  const [turn, setTurn] = useState(0);
  function enter(secret: string): void {
    setToken(secret);
    setTurn(turn + 1);
  }
  return <Door key={turn} onToken={enter} />;
}

function Door({ onToken }: { onToken: (secret: string) => void }): VNode {
  const me = useLoad<Me>('v1/me');
  if (statusOf(me.error) === 401) return <SignIn onToken={onToken} />;
  if (me.data?.admin) return <Shell me={me.data} onSignOut={() => onToken('')} onRefused={me.reload} />;
  if (me.data)
    return <SignIn onToken={onToken} problem="This token lacks the scope admin, which the dashboard needs." />;
  if (me.error) return <SignIn onToken={onToken} problem={me.error.message} onRetry={me.reload} />;
  return <div class="loading door" role="progressbar" aria-label="Loading" />;
}

render(<App />, byId('app', HTMLElement));
