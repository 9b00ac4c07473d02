/** The limits on a call. Past one of them it is refused with `too_large`. */
export const LIMITS = {
  /** The default size of a descriptor or a result, and the most that `maxBytes` may be set to. */
  defaultBytes: 1024 * 1024,
  maxBytes: 16 * 1024 * 1024,
  nesting: 64,
  batch: 1000,
  /** A year, with room for a leap day. */
  delay: 366 * 86_400_000,
  /** Reading a bigint takes more than linear time in its digits. */
  digits: 4096,
  /** UTF-8 bytes in an id, a correlation id or a key. */
  idBytes: 255,
  /** UTF-8 bytes in an interface's or a method's name, so that every queue name and routing key fits in 255. */
  nameBytes: 128,
  namespaceBytes: 40,
  headerBytes: 16 * 1024,
} as const;
