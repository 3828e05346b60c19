const SHORTEST_SECRET = 3;
const MAX_LENGTH = 4000;

/** Text from users' code, which may quote what it was given, made fit for a log. */
export function redact(text: string, secrets: Iterable<string | undefined>): string {
  let clean = text;
  for (const secret of secrets) {
    if (secret !== undefined && secret.length >= SHORTEST_SECRET) clean = clean.replaceAll(secret, '[redacted]');
  }
  return clean.slice(0, MAX_LENGTH);
}

/** The message of whatever was thrown, with that of its cause: `fetch` hides the useful part there. */
export function messageOf(error: unknown): string {
  if (!(error instanceof Error)) return typeof error === 'string' ? error : 'a value that is no Error';
  const cause =
    error.cause instanceof Error ? error.cause.message || (error.cause as NodeJS.ErrnoException).code : undefined;
  const message = error.message || (error as NodeJS.ErrnoException).code || error.name;
  return cause && !message.includes(cause) ? `${message}: ${cause}` : message;
}
