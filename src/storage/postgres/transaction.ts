import type { Access, Query, QueryProgram, RunLimits } from '../database.js';
import type { PostgresConnection } from './connection.js';
import type { Deadline } from './deadline.js';
import type { Phase } from './errors.js';

const ignore = (): undefined => undefined;

/**
 * One try at a program, in as few round trips as the connection allows. The server answers in order, and after a failure
 * it refuses every statement and turns the commit into a rollback. So only a query whose rows are needed is waited for.
 */
export class PostgresTransaction {
  /** `computing` while the program itself runs. */
  phase: Phase | 'computing' = 'querying';
  readonly #connection: PostgresConnection;
  readonly #deadline: Deadline;
  readonly #afterCommit: (() => void)[] = [];
  /** The answers that have not been waited for, oldest first. */
  readonly #answers: Promise<unknown>[] = [];
  #ended = false;

  constructor(connection: PostgresConnection, deadline: Deadline) {
    this.#connection = connection;
    this.#deadline = deadline;
  }

  async run<T>(program: () => QueryProgram<T>, access: Access, timeout: number, limits: RunLimits): Promise<T> {
    const { pipelines } = this.#connection;
    const begun = this.#track(this.#connection.begin(access, timeout, limits));
    if (!pipelines) await this.#collect();
    this.phase = 'computing';
    const steps = program();
    let step = steps.next();
    while (!step.done) {
      this.phase = 'querying';
      const answer = this.#ask(step.value);
      const rows = pipelines && step.value.onRows ? [] : await this.#collect().then(() => answer);
      this.phase = 'computing';
      step = steps.next(rows);
    }
    this.phase = 'querying';
    // A commit that is sent into a dead connection has an unknown outcome, so the connection must have answered first.
    if (this.#answers[0] === begun) await this.#deadline.race(begun);
    await this.#commit(access);
    return step.value;
  }

  /** Resolves to whether the connection is outside any transaction, and can be used again. */
  async rollBack(): Promise<boolean> {
    return this.#ended || Boolean(await this.#deadline.race(this.#connection.client.query('rollback')).catch(ignore));
  }

  /** Gives the hints that follow the commit. */
  announce(): void {
    for (const callback of this.#afterCommit) callback();
  }

  #ask(query: Query): Promise<unknown[]> {
    const { afterCommit, onRows } = query;
    if (afterCommit) this.#afterCommit.push(afterCommit);
    const answer = this.#connection.ask(query);
    return this.#track(onRows ? answer.then(onRows).then(() => []) : answer);
  }

  async #commit(access: Access): Promise<void> {
    const committing = this.#connection.client.query('commit');
    // A read has its rows already. If its commit fails, so does the connection, and its next user finds that out.
    if (access === 'read' && this.#connection.exclusive && this.#answers.length === 0)
      return void committing.catch(ignore);
    this.phase = access === 'read' ? 'querying' : 'committing';
    const { command } = await this.#deadline.race(committing);
    this.#ended = true;
    if (command !== 'COMMIT') this.phase = 'querying';
    await this.#collect();
  }

  #track<T>(answer: Promise<T>): Promise<T> {
    this.#answers.push(answer);
    answer.catch(ignore);
    return answer;
  }

  /** Waits for the answers in their order, so that the error is that of the first failure, which caused the others. */
  async #collect(): Promise<void> {
    for (const answer of this.#answers.splice(0)) await this.#deadline.race(answer);
  }
}
