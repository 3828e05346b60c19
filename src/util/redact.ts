const MIN_SECRET_LENGTH = 3;
const MAX_LENGTH = 4000;

/**
 * Replaces the secrets in a text and limits its length, for logging. Users' code may quote credentials in its errors.
 */
export function redact(text: string, secrets: Iterable<string | undefined>): string {
  let clean = text;
  for (const secret of secrets) {
    if (secret !== undefined && secret.length >= MIN_SECRET_LENGTH) clean = clean.replaceAll(secret, '[redacted]');
  }
  return clean.slice(0, MAX_LENGTH);
}

/** The message of any thrown value, followed by that of its `cause`, which is where `fetch` puts the useful part. */
export function messageOf(error: unknown): string {
  if (!(error instanceof Error)) return typeof error === 'string' ? error : 'a value that is not an Error';
  try {
    const message = messageOrCode(error) || String(error.name);
    const cause = error.cause instanceof Error ? messageOrCode(error.cause) : '';
    return message.includes(cause) ? message : `${message}: ${cause}`;
  } catch {
    return 'an error that cannot be printed';
  }
}

// Some libraries put numbers or arrays in these fields.
function messageOrCode({ message, code }: NodeJS.ErrnoException): string {
  return String(message || code || '');
}
