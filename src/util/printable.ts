/** What a terminal would obey instead of showing. */
const CONTROLS = /[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu;

// Both patterns match a JSON escape whole or not at all, so that a log line stays valid JSON. Their repetitions are
// bounded, because they run on text from outside.
/** Up to the last "@", because a password that is not percent-encoded may hold one. */
const USER_PASSWORD = /((?:amqps?|postgres(?:ql)?):\/\/[^\s:/"\\]{0,256}:)(?:[^\s"\\]|\\.){0,2048}@/gi;
const QUERY_PASSWORD = /([?&](?:ssl)?password=)(?:[^\s&"\\]|\\.)+/gi;

/** Outside text as one line that is safe for a terminal. Its escapes are JSON's, so JSON keeps its meaning. */
export function printable(text: string): string {
  return text.replace(CONTROLS, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** Hides the passwords of broker and store URLs, which other people's errors may repeat. JSON stays JSON. */
export function withoutPasswords(text: string): string {
  return text.replace(USER_PASSWORD, '$1***@').replace(QUERY_PASSWORD, '$1***');
}
