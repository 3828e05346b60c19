import { ParseError } from '../util/parse-error.js';

const MS_PER_UNIT: Readonly<Record<string, number>> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

export const DURATION_FIX = 'Write a number and a unit: 500ms, 30s, 15m, 12h or 30d.';

/** Converts a duration such as `30s` to milliseconds. */
export function parseDuration(text: string): number {
  const [, amount, unit = ''] = /^(\d{1,9}(?:\.\d{1,3})?)(ms|s|m|h|d)$/.exec(text.trim()) ?? [];
  if (amount === undefined) throw new ParseError(`"${text}" is not a duration.`, DURATION_FIX);
  return Math.round(Number(amount) * (MS_PER_UNIT[unit] as number));
}

/** A duration in the largest unit that gives a whole number. */
export function formatDuration(milliseconds: number): string {
  const [unit, size] = Object.entries(MS_PER_UNIT).findLast(([, size]) => milliseconds % size === 0) ?? ['ms', 1];
  return milliseconds === 0 ? '0s' : `${milliseconds / size}${unit}`;
}

/** Like `parseDuration`, but within the range of `setTimeout`. Node fires a longer timer at once. */
export function parseTimeout(text: string): number {
  const milliseconds = parseDuration(text);
  if (milliseconds > 0 && milliseconds < 2 ** 31) return milliseconds;
  throw new ParseError(`${text} is not usable as a time-out.`, 'Give one between 1ms and 24d.');
}

export function parsePort(value: string | number): number {
  if (/^\d{1,5}$/.test(String(value)) && Number(value) <= 65535) return Number(value);
  throw new ParseError(`${value} is not a port.`, 'Write a whole number up to 65535.');
}

export interface ListenAddress {
  readonly host: string;
  readonly port: number;
}

/** Parses `HOST:PORT`. A port alone means 127.0.0.1. */
export function parseListen(value: string | number): ListenAddress {
  const [, name, ipv6, port] = /^(?:([\w.-]+):|\[([0-9a-f:.]+)\]:)?(\d+)$/i.exec(String(value).trim()) ?? [];
  if (port === undefined) {
    throw new ParseError(
      `"${value}" is not an address to listen on.`,
      'Write HOST:PORT, such as 127.0.0.1:8080 or 0.0.0.0:8080.',
    );
  }
  return { host: name ?? ipv6 ?? '127.0.0.1', port: parsePort(port) };
}

/** Parses an http or https URL. Error messages leave the URL out, since it may hold a password. */
export function parseHttpUrl(text: string): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:') {
    throw new ParseError('This is not an http or https URL.', 'Write it in full, such as https://example.com.');
  }
  if (url.username || url.password) throw new ParseError('The URL holds a user or password.', 'Remove them.');
  return url;
}

export function isLoopback({ hostname }: URL): boolean {
  return hostname === 'localhost' || hostname === '[::1]' || /^127(\.\d+){3}$/.test(hostname);
}

/** Parses a URL that the gate trusts for keys, identities or lists, and that must be HTTPS or loopback. */
export function parseSecureUrl(text: string): URL {
  const url = parseHttpUrl(text);
  if (url.protocol === 'https:' || isLoopback(url)) return url;
  throw new ParseError(
    `${url.origin} is plain HTTP, so anyone on the way could forge its answers.`,
    'Use https. Plain http is accepted for loopback addresses only.',
  );
}

/** Normalises an origin to the form that browsers send. The host may start with `*.`. */
export function parseOrigin(text: string): string {
  const lower = text.trim().toLowerCase();
  const [, scheme, host, port] =
    /^([a-z][a-z0-9+.-]*):\/\/((?:\*\.)?[\w.-]+|\[[0-9a-f:.]+\])(?::(\d{1,5}))?\/?$/.exec(lower) ?? [];
  if (host === undefined) {
    throw new ParseError(
      `"${text}" is not an origin.`,
      'Write scheme, host and port alone, such as https://app.example.com or "https://*.example.com".',
    );
  }
  if (/^\*\.(?!(localhost|test|example|internal|local)$)[^.]*\.?$/.test(host))
    throw new ParseError(`${host} takes everybody's sites.`, 'Name your own domain, such as "https://*.example.com".');
  const isDefault = port === undefined || `${scheme}:${port}` === 'http:80' || `${scheme}:${port}` === 'https:443';
  return `${scheme}://${host}${isDefault ? '' : `:${port}`}`;
}

const PEM_BLOCK = /-----BEGIN ([A-Z\d ]+)-----([A-Za-z\d+/=\s]+)-----END \1-----/g;
// The first block must start its line, so that one which is commented out stays so.
const PEM_BLOCKS = new RegExp(`^["']?(?:${PEM_BLOCK.source} *)+["']?`, 'gm');

/**
 * Normalises PEM text to the form of RFC 7468 §2. On the way through a variable, a web form or `cat`, its line breaks
 * may have become a literal `\n` or a space, or been doubled or lost.
 */
export function parsePem(text: string): string {
  const lines = text.split(/(?:\\{1,2}r)?\\{1,2}n|[\r\n]/).map((line) => line.replace(/\s/g, ' ').trim());
  const pem = lines.filter((line) => line !== '').join('\n');
  if (!pem.includes('-----BEGIN ')) {
    throw new ParseError(
      'This is not PEM text, since it has no -----BEGIN line.',
      'Give the text itself with its BEGIN and END lines, or read it from a file: "${file:./key.pem}".',
    );
  }
  const rewrite = ([, label, base64 = '']: RegExpMatchArray): string =>
    `-----BEGIN ${label}-----\n${base64.replace(/\s/g, '').replace(/.{1,64}/g, '$&\n')}-----END ${label}-----`;
  return `${pem.replace(PEM_BLOCKS, (blocks) => Array.from(blocks.matchAll(PEM_BLOCK), rewrite).join('\n'))}\n`;
}

// RFC 9110 §5.6.2
export const HTTP_TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;

export function checkHeaderName(name: string): void {
  if (!HTTP_TOKEN.test(name))
    throw new ParseError(`"${name}" is not a header name.`, 'Use letters, digits and hyphens.');
}

const CONNECTION_HEADERS = /^(content-length|transfer-encoding|connection|keep-alive|upgrade|te|trailer|expect)$/i;

export function checkEditableHeader(name: string): void {
  checkHeaderName(name);
  if (CONNECTION_HEADERS.test(name))
    throw new ParseError(`${name} controls the HTTP connection, so a policy cannot change it.`, 'Remove it.');
}

export function checkHeaderValue(value: string): void {
  if (/[^\t -~]/.test(value)) {
    throw new ParseError(
      'A header value holds a line break or a character outside ASCII.',
      'Write it on one line, in ASCII.',
    );
  }
}
