import { isUtf8 } from 'node:buffer';

/** Express and PHP drop the parameters after the 1,000th without an error. Express counts empty ones too. */
export const MAX_PARAMETERS = 1000;

/** `search` is the query with its `?`, or the empty string, here and below. */
export function hasTooManyParameters(search: string): boolean {
  return search.length > MAX_PARAMETERS && search.split('&', MAX_PARAMETERS + 1).length > MAX_PARAMETERS;
}

/** Query parsers such as qs read `name[]` and `[name]` as `name`. */
export function bareQueryName(name: string): string {
  return /^\[?([^[\]]*)/.exec(name)?.[1] ?? name;
}

type Pair = readonly [name: string, value: string];

/** The URL Standard's parser. */
function parseStandard(text: string): Pair[] {
  return [...new URLSearchParams(`?${text}`)];
}

function parseWith(text: string, decode: (text: string) => string, nameEndOf = firstEqualsSign): Pair[] {
  return text.split('&').map((part) => {
    const [spaced, end] = [part.replaceAll('+', ' '), nameEndOf(part)];
    return end < 0 ? [decode(spaced), ''] : [decode(spaced.slice(0, end)), decode(spaced.slice(end + 1))];
  });
}

function firstEqualsSign(part: string): number {
  return part.indexOf('=');
}

function equalsSignAfterBracket(part: string): number {
  const at = part.search(/(?<=\]|%5d)=/i);
  return at < 0 ? firstEqualsSign(part) : at;
}

function decodeOrKeep(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function isDecodable(text: string): boolean {
  return !text.includes('%') || decodeOrKeep(text) !== text;
}

function decodeRawBytes(text: string): string {
  const bytes = Buffer.from(text, 'latin1');
  return /^[\0-\xff]*$/.test(text) && isUtf8(bytes) ? bytes.toString() : text;
}

/** How other parsers depart from the standard one. */
const OTHER_PARSERS: readonly ((text: string) => Pair[])[] = [
  // qs (Express 4) ends a name at `]=`, and leaves a text with a broken escape as it is.
  (text) => parseWith(text, decodeOrKeep, equalsSignAfterBracket),
  // Fastify also leaves a text with a broken escape as it is.
  (text) => parseWith(text, decodeOrKeep),
  // Hono decodes the runs of escapes that it can.
  (text) => parseWith(text, (part) => part.replace(/(?:%[0-9a-f]{2})+/gi, decodeOrKeep)),
  // Koa drops a second `?`.
  (text) => parseStandard(text.replace(/^\?/, '')),
  // Some versions of Hono find `?name=` anywhere.
  (text) => parseStandard([...(text.match(/(?<=\?)[^&?]+/g) ?? []), text].join('&')),
  // Rack 2, and older Python and Go, also split at `;`.
  (text) => parseStandard(text.replaceAll(';', '&')),
  // Newer Go drops a pair that has a `;` or a broken escape.
  (text) => parseStandard(text.replace(/[^&]+/g, (part) => (/;|%(?![0-9a-f]{2})/i.test(part) ? '' : part))),
  // A proxy passes on unescaped bytes, which Node reads as Latin-1 and most others as UTF-8.
  (text) => parseStandard(text.replace(/[^&=]+/g, decodeRawBytes)),
];
const PARSERS_MAY_DISAGREE = /[;?\x80-\xff]|(?:\]|%5d)=/i;

/**
 * Maps names that some parser treats as one parameter to the same text: qs reads brackets as nesting, ASP.NET ignores
 * letter case, and PHP cuts a name at NUL and writes `_` for a dot or a space. Levels of nesting are joined by `[`.
 */
function normalizeName(name: string): string {
  const levels = (name.split('\0')[0] as string).toLowerCase().split(/[[\]]/).filter(Boolean);
  return levels.map((level) => level.trimStart().replace(/[. ]/g, '_')).join('[');
}

interface Parameter {
  readonly name: string;
  readonly value: string;
  readonly normalized: string;
}

/** Returns a function that lists every value an application may read for a parameter, the URL Standard's first. */
export function queryReader(search: string): (name: string) => (string | undefined)[] {
  const text = search.slice(1);
  const parsers = PARSERS_MAY_DISAGREE.test(text) || !isDecodable(text) ? OTHER_PARSERS : [];
  const results = [parseStandard, ...parsers].map((parse) =>
    parse(text).map(([name, value]): Parameter => ({ name, value, normalized: normalizeName(name) })),
  );
  return (name) => [...new Set(results.flatMap((parameters) => valuesOf(name, parameters)))];
}

/** Applications take the first value of a repeated parameter, the last, or all, and a list becomes text with commas. */
function valuesOf(name: string, parameters: readonly Parameter[]): (string | undefined)[] {
  const wanted = normalizeName(name);
  const [exact, related]: [string[], string[]] = [[], []];
  let mayBeOverwritten = false;
  for (const parameter of parameters) {
    const { normalized, value } = parameter;
    if (parameter.name === name) exact.push(value);
    // PHP also writes `_` for a bracket that is not closed.
    if (normalized.replace('[', '_') === wanted || normalized === wanted || isNestedIn(normalized, wanted))
      related.push(value);
    else mayBeOverwritten ||= isNestedIn(wanted, normalized);
  }
  const joined = [exact, related].flatMap((values) => (values.length > 1 ? values.join(',') : []));
  return [exact[0], ...related, ...joined, ...(mayBeOverwritten ? [undefined] : [])];
}

function isNestedIn(inner: string, outer: string): boolean {
  return inner[outer.length] === '[' && inner.startsWith(outer);
}
