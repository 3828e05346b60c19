const MIN_SECRET_LENGTH = 3;
const MAX_LENGTH = 4000;

/** Text from users' code, which may quote what it was given, made fit for a log. */
export function redact(text: string, secrets: Iterable<string | undefined>): string {
  let clean = text;
  for (const secret of secrets) {
    if (secret !== undefined && secret.length >= MIN_SECRET_LENGTH) clean = clean.replaceAll(secret, '[redacted]');
  }
  return clean.slice(0, MAX_LENGTH);
}

/** The message of whatever was thrown, with that of its cause: `fetch` hides the useful part there. */
export function messageOf(error: unknown): string {
  if (!(error instanceof Error)) return typeof error === 'string' ? error : 'a value that is no Error';
  try {
    const message = messageOrCode(error) || String(error.name);
    const cause = error.cause instanceof Error ? messageOrCode(error.cause) : '';
    return message.includes(cause) ? message : `${message}: ${cause}`;
  } catch {
    return 'an error that cannot be printed';
  }
}

// Libraries put numbers and lists in these fields.
function messageOrCode({ message, code }: NodeJS.ErrnoException): string {
  return String(message || code || '');
}
