import { parseDuration } from '../../policy/values.js';
import { isRecord } from '../../util/is-record.js';

// Lists whose order means something. The others are sets.
const ORDERED: ReadonlySet<string> = new Set(['key', 'name']);

const DURATIONS = /^(clockTolerance|maxAge|idle|lifetime|\w*[gG]race|\w*[tT]tl|cache|window|\w*[tT]imeout)$/;
// Their values, or their keys, are header names.
const HEADER_NAMES = /^(headers?|exposeHeaders|rolesHeader|set|remove)$/;

/** Equal for two spellings of one value. It may hold secrets, so it is only ever compared. `key` is what it stands under. */
export function signature(value: unknown, key: string, idOf: (code: unknown) => number): string {
  if (typeof value === 'function') return `function ${idOf(value)}`;
  // These hold the user's own data, in which no key is special.
  if (key === 'claims' || key === 'body')
    return JSON.stringify(value, (_key, inner) => (isRecord(inner) ? sorted(inner) : inner)) ?? '';
  if (Array.isArray(value)) {
    const items = value.map((item) => signature(item, key, idOf));
    return items.length === 1 ? (items[0] as string) : `[${ORDERED.has(key) ? items : [...new Set(items)].sort()}]`;
  }
  const spell = (text: string): string => JSON.stringify(HEADER_NAMES.test(key) ? text.toLowerCase() : text);
  if (isRecord(value)) {
    const entries = Object.entries(value).filter(([, inner]) => inner !== undefined);
    return `{${entries.map(([name, inner]) => `${spell(name)}:${signature(inner, '', idOf)}`).sort()}}`;
  }
  if (DURATIONS.test(key) && /^\d{1,9}(ms|s|m|h|d)?$/.test(String(value))) {
    return String(parseDuration(String(value).replace(/\d$/, '$&s')));
  }
  return typeof value === 'string' ? spell(value) : (JSON.stringify(value) ?? '');
}

function sorted(record: Readonly<Record<string, unknown>>): object {
  return Object.fromEntries(Object.entries(record).sort(([a], [b]) => (a < b ? -1 : 1)));
}
