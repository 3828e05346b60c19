import { METHODS } from 'node:http';
import { domainToASCII } from 'node:url';
import { ParseError } from '../util/parse-error.js';
import { PathPattern } from './path-pattern.js';

const MAX_PATTERN_LENGTH = 2048;
const KNOWN_METHODS: ReadonlySet<string> = new Set([...METHODS, 'QUERY']);

/** Parses a list such as `GET, post` into upper-case names. `GET` implies `HEAD`. */
export function parseMethods(text: string): string[] {
  const names = text
    .toUpperCase()
    .split(/[\s,]+/)
    .filter(Boolean);
  const unknown = names.length === 0 ? '' : names.find((name) => !KNOWN_METHODS.has(name));
  if (unknown !== undefined) {
    throw new ParseError(
      `"${unknown}" is not an HTTP method.`,
      'Write methods such as GET or GET,POST. To take every method, name none.',
    );
  }
  return names.includes('GET') ? [...names, 'HEAD'] : names;
}

/** Parses a matcher in string form: `/path` or `GET,POST /path`. */
export function parseMatcherText(text: string): { methods: string[] | undefined; pattern: PathPattern } {
  const trimmed = text.trim();
  if (trimmed === '') throw new ParseError('The matcher is empty.', 'Write a pattern such as /api/**.');
  if (trimmed.length > MAX_PATTERN_LENGTH)
    throw new ParseError(`A pattern is longer than ${MAX_PATTERN_LENGTH} characters.`, 'Shorten it.');
  const words = trimmed.toUpperCase().split(/[\s,]+/);
  if (words.every((word) => KNOWN_METHODS.has(word))) {
    throw new ParseError(
      `The matcher ${trimmed} has a method but no path.`,
      `Inside [ ], YAML splits at every comma: quote the whole, as in ["GET,POST /a"]. For every path, write ${trimmed} /**.`,
    );
  }
  const [, methods, path] = /^([A-Za-z*][^/]*?)\s+([^\s,]*\/.*|[^\s,]+)$/s.exec(trimmed) ?? [];
  if (methods === undefined || path === undefined) return { methods: undefined, pattern: new PathPattern(trimmed) };
  return { methods: parseMethods(methods), pattern: new PathPattern(path) };
}

/** Parses the value of a matcher's `path` key, which may not name a method. */
export function parsePath(text: string): PathPattern {
  const { methods, pattern } = parseMatcherText(text);
  if (methods) {
    throw new ParseError('`path` takes a pattern alone.', `Write { method: ${methods[0]}, path: ${pattern.source} }.`);
  }
  return pattern;
}

/** Normalizes a host name, which may contain `*`, to the form that requests use: lower case, and Punycode. */
export function parseHost(text: string): string {
  const lower = text.trim().toLowerCase().replace(/\.$/, '');
  const host = /^[ -~]*$/.test(lower) ? lower : domainToASCII(lower);
  if (/^([a-z0-9*_.-]+|\[[0-9a-f:.]+\])$/.test(host)) return host;
  throw new ParseError(
    `"${text}" is not a host name.`,
    'Write the name alone, such as api.example.com or "*.example.com". The local port has its own key, `port`.',
  );
}

export function parseMediaType(text: string): string {
  const type = text.trim().toLowerCase();
  if (/^[\w*.+-]+\/[\w*.+-]+$/.test(type)) return type;
  throw new ParseError(
    `"${text}" is not a media type.`,
    'Write one like application/json or text/*, without parameters.',
  );
}
