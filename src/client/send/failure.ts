import { CallError, type ErrorCode } from '../../call/errors.js';
import type { Sealed } from './envelope.js';

/** An error that names its call, and carries its id. */
export function callFailure(code: ErrorCode, descriptor: Sealed, reason: string, cause?: unknown): CallError {
  return new CallError(code, `${descriptor.interface}.${descriptor.method}: ${reason}`, { id: descriptor.id, cause });
}
