import { flatten, List, textOf, type Value } from './values.js';

// The methods of strings that configurations use. Each gives undefined where its result is not certain.

type StringMethod = (text: string, ...args: string[]) => Value | undefined;

function format(template: string, ...args: string[]): string | undefined {
  if (/%[^sd%]/.test(template.replaceAll('%%', ''))) return undefined;
  return template.replace(/%[sd%]/g, (found) => (found === '%%' ? '%' : (args.shift() ?? '')));
}

/** Java takes a regular expression here and Kotlin plain text, so only a separator that means the same in both is followed. */
function split(text: string, separator = '', ...more: string[]): List | undefined {
  const parts = more.length === 0 && /^[,;: /]$/.test(separator) ? text.split(separator) : [''];
  return parts.at(-1) === '' ? undefined : new List(parts);
}

const same: StringMethod = (text) => text;
const upper: StringMethod = (text) => text.toUpperCase();
const lower: StringMethod = (text) => text.toLowerCase();
const trim: StringMethod = (text, ...characters) => (characters.length > 0 ? undefined : text.trim());
const isBlank: StringMethod = (text) => text.trim() === '';
const hasText: StringMethod = (text) => text.trim() !== '';
const hasLength: StringMethod = (text) => text !== '';
const toBoolean: StringMethod = (text) => text.toLowerCase() === 'true';

const METHODS = new Map<string, StringMethod>(
  Object.entries({
    toString: same,
    intern: same,
    valueOf: same,
    toUpperCase: upper,
    uppercase: upper,
    toLowerCase: lower,
    lowercase: lower,
    trim,
    strip: trim,
    isBlank,
    isNullOrBlank: isBlank,
    hasText,
    isNotBlank: hasText,
    hasLength,
    isNotEmpty: hasLength,
    toBoolean,
    parseBoolean: toBoolean,
    format,
    formatted: format,
    split,
    isEmpty: (text) => text === '',
    length: (text) => text.length,
    concat: (text, other = '') => text + other,
    plus: (text, other = '') => text + other,
    equalsIgnoreCase: (text, other = '') => text.toLowerCase() === other.toLowerCase(),
    contains: (text, other = '', ...more) => (more.length > 0 ? undefined : text.includes(other)),
    startsWith: (text, other = '', ...more) => (more.length > 0 ? undefined : text.startsWith(other)),
    endsWith: (text, other = '', ...more) => (more.length > 0 ? undefined : text.endsWith(other)),
    replace: (text, old = '', fresh = '', ...more) => (more.length > 0 ? undefined : text.replaceAll(old, () => fresh)),
    substring: (text, start, end) => text.slice(Number(start), end === undefined ? undefined : Number(end)),
  } satisfies Record<string, StringMethod>),
);

/** Also for the static helpers that take the string first, such as `StringUtils.hasText`. */
export function callOnString(text: string, name: string, args: readonly Value[]): Value | undefined {
  // Their argument is a locale.
  const texts = /^to(Upper|Lower)Case$/.test(name) ? [] : flatten(args).map(textOf);
  return texts.includes(undefined) ? undefined : METHODS.get(name)?.(text, ...(texts as string[]));
}
