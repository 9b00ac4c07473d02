import type { ComponentChildren, VNode } from 'preact';
import { useId, useLayoutEffect, useRef, useState } from 'preact/hooks';
import { messageOf } from '../dom.js';
import { useSession } from './session.js';

/** What is asked before an action that cannot be undone. */
export interface Warning {
  readonly question: string;
  readonly detail: string;
  readonly answer: string;
}

interface ActionProps {
  children: ComponentChildren;
  look?: 'primary' | 'danger' | undefined;
  /** For a screen reader, where each row of a table has such a button. */
  label?: string;
  disabled?: boolean;
  warning?: Warning | undefined;
  run: () => Promise<void>;
}

/** A button that does one thing at a time, and says so if it fails. */
export function Action({ children, look, label, disabled, warning, run }: ActionProps): VNode {
  const { notify } = useSession();
  const [busy, setBusy] = useState(false);
  // The action is kept with its question, so that a reload behind the dialog cannot change what is confirmed.
  const [asked, setAsked] = useState<{ warning: Warning; run: () => Promise<void> }>();

  function start(work: () => Promise<void>): void {
    setBusy(true);
    void work()
      .catch((error: unknown) => notify(messageOf(error), 'bad'))
      .finally(() => setBusy(false));
  }
  function press(): void {
    if (busy) return;
    if (warning) setAsked({ warning, run });
    else start(run);
  }
  function answer(agreed: boolean): void {
    setAsked(undefined);
    if (agreed && asked) start(asked.run);
  }

  return (
    <>
      <button
        type="button"
        class={look}
        aria-label={label}
        disabled={disabled}
        aria-disabled={busy || undefined}
        onClick={press}
      >
        {children}
      </button>
      {asked && <Confirm warning={asked.warning} isDanger={look === 'danger'} onAnswer={answer} />}
    </>
  );
}

function Confirm(props: { warning: Warning; isDanger: boolean; onAnswer: (agreed: boolean) => void }): VNode {
  const { warning, isDanger, onAnswer } = props;
  const dialog = useRef<HTMLDialogElement>(null);
  const title = useId();
  useLayoutEffect(() => dialog.current?.showModal(), []);
  return (
    <dialog
      ref={dialog}
      class="card"
      aria-labelledby={title}
      onClose={() => onAnswer(dialog.current?.returnValue === 'yes')}
    >
      <div class="stack">
        <h2 id={title}>{warning.question}</h2>
        <p class="muted">{warning.detail}</p>
        <div class="actions">
          <button onClick={() => dialog.current?.close()}>Go back</button>
          <button class={isDanger ? 'primary danger' : 'primary'} onClick={() => dialog.current?.close('yes')}>
            {warning.answer}
          </button>
        </div>
      </div>
    </dialog>
  );
}
