import type { Paint } from '../policy/findings.js';

const COLOURS = { place: 1, quiet: 2, error: 31, good: 32, warn: 33 } as const;

/** Colours text for a terminal, honouring NO_COLOR and FORCE_COLOR. */
export function painter(stream: NodeJS.WriteStream): Paint {
  const { NO_COLOR, FORCE_COLOR, TERM } = process.env;
  const coloured = FORCE_COLOR ? FORCE_COLOR !== '0' : stream.isTTY && !NO_COLOR && TERM !== 'dumb';
  return (role, text) => (coloured ? `\u001b[${COLOURS[role]}m${text}\u001b[0m` : text);
}

/** Replaces control characters, so that text from a request or a token cannot inject terminal escape sequences. */
export function plainText(text: string): string {
  return text.replace(/\p{Cc}/gu, '\ufffd');
}

export function print(text: string): void {
  process.stdout.write(`${text}\n`);
}

export function printJson(value: unknown): void {
  print(JSON.stringify(value, null, 2));
}

/** The options that every command takes. */
export interface CommonOptions {
  readonly config: string;
  readonly json?: boolean;
}

/** The exit status for a finding of severity error, a failed test, or access that widens. */
export const EXIT_ANSWER_IS_NO = 1;

/** Keeps the process running when the reader of its output, such as `head` or a log collector, closes the pipe. */
export function ignoreOutputErrors(): void {
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);
}
