import { format } from 'node:util';
import { describeThrown } from '../../call/error-record.js';
import { latestLines, MAX_LOG_LINES, type StoredLine } from '../../ledger/log-lines.js';
import type { LogLine } from '../../ledger/status.js';
import type { Logger } from '../../util/logger.js';
import { withoutPasswords } from '../../util/printable.js';
import { truncate } from '../../util/text.js';

const MAX_LINE_LENGTH = 2000;
/** How soon the lines of a running call can be read. */
const SAVE_AFTER_MS = 500;

export interface KeptLogParts {
  readonly levels: readonly LogLine['level'][];
  readonly attempt: number;
  readonly now: () => number;
  /** It must not reject. */
  readonly save: (lines: StoredLine[]) => Promise<void>;
}

/** Gathers the lines that one attempt logs, and stores them with its call a moment later. */
export class KeptLog {
  readonly #parts: KeptLogParts;
  #unsaved: StoredLine[] = [];
  #saving: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(parts: KeptLogParts) {
    this.#parts = parts;
  }

  /** A logger that writes to the given one, and also keeps its lines, whatever that one's level is. */
  tee(logger: Logger, bindings: object = {}): Logger {
    const keeping = Object.create(logger) as Logger;
    for (const level of this.#parts.levels) {
      keeping[level] = (...parts): void => {
        logger[level](...parts);
        this.#add(level, textOf(parts, bindings));
      };
    }
    keeping.child = (more): Logger => this.tee(logger.child(more), { ...bindings, ...more });
    return keeping;
  }

  /** Resolves once the lines so far are stored. */
  async flush(): Promise<void> {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (this.#unsaved.length > 0) this.#saving = this.#parts.save(latestLines(this.#unsaved.splice(0)));
    await this.#saving;
  }

  #add(level: LogLine['level'], text: string): void {
    const { now, attempt } = this.#parts;
    if (this.#unsaved.push([now(), attempt, level, text]) > 2 * MAX_LOG_LINES)
      this.#unsaved = latestLines(this.#unsaved);
    this.#timer ??= setTimeout(() => void this.flush(), SAVE_AFTER_MS).unref();
  }
}

/** The message, and after it the fields as JSON. It never throws, whatever the service has logged. */
function textOf([first, ...rest]: readonly unknown[], bindings: object): string {
  const hasFields = typeof first === 'object' && first !== null;
  const words = (hasFields ? rest : [first, ...rest]).filter((word) => word !== undefined);
  let text: string;
  try {
    const fields = JSON.stringify(
      { ...bindings, ...(first instanceof Error ? { err: first } : hasFields && first) },
      plain,
    );
    text = [format(...words), fields === '{}' ? '' : fields].filter((part) => part !== '').join(' ');
  } catch {
    text = `${words.find((word) => typeof word === 'string') ?? ''} (its fields cannot be written as JSON)`;
  }
  return truncate(withoutPasswords(text.slice(0, 4 * MAX_LINE_LENGTH)), MAX_LINE_LENGTH);
}

function plain(_name: string, value: unknown): unknown {
  if (typeof value === 'bigint') return String(value);
  return value instanceof Error ? describeThrown(value) : value;
}
