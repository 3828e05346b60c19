import { isIP } from 'node:net';
import * as z from 'zod';
import { parseRange } from '../match/address.js';
import type { ListEntries, MatcherObject } from '../match/matcher.js';
import { parseMatcherText } from '../match/matcher-syntax.js';
import { lintPattern, type PatternWarning } from '../match/pattern-lint.js';
import { MatcherSensitivity } from '../match/readings.js';
import { matchSet } from '../match/table.js';
import { strictObject } from '../policy/schema/builders.js';
import { schemaFindings } from '../policy/schema/findings.js';
import { matcher } from '../policy/schema/matcher.js';
import { isRecord } from '../util/is-record.js';
import { toArray } from '../util/one-or-many.js';
import { ParseError } from '../util/parse-error.js';

type Entry = string | MatcherObject;

/** The compiled result of one load of a list. */
export interface LoadedList {
  readonly matches: ListEntries;
  readonly sensitivity: MatcherSensitivity;
  readonly entries: readonly Entry[];
}

export const MAX_ENTRIES = 100_000;
const MAX_WARNINGS = 10;
const ENTRY_KEYS = ['path', 'regex', 'method', 'host', 'ip'];
const STARTS_AS_ADDRESS = /^["']?(\d+\.\d+\.|[\da-f]*:[\da-f]*:)/i;
const entrySchema: z.ZodType = z.lazy(() => strictObject({ entry: matcher }));

/** Parses a matcher in text, an address or a range. Throws a `ParseError`. */
export function parseEntry(text: string): Entry {
  const trimmed = text.trim();
  // A pattern may hold spaces, so a trailing comment would silently become part of the pattern.
  if (/\s#|\p{Cc}/u.test(trimmed.replaceAll('\t', ' ')))
    throw new ParseError('It holds a # after a blank, or a control character.', 'Put a comment on a line of its own.');
  const isAddress = isIP(trimmed.replace(/\/\d+$/, '')) !== 0;
  if (isAddress) parseRange(trimmed);
  else if (STARTS_AS_ADDRESS.test(trimmed))
    throw new ParseError(
      `"${trimmed}" is not one address or range.`,
      'Write one like 192.0.2.7 or 192.0.2.0/24, with no quotes, port or remark.',
    );
  else parseMatcherText(trimmed);
  return isAddress ? { ip: trimmed } : trimmed;
}

function toEntry(item: unknown): Entry {
  if (typeof item === 'string') return parseEntry(item);
  const row = isRecord(item) ? item : {};
  const fields = Object.entries(row).filter(([, value]) => value !== null);
  const unknownField = fields.find(([key]) => !ENTRY_KEYS.includes(key));
  if (unknownField || fields.every(([key]) => key === 'method'))
    throw new ParseError(
      unknownField ? `It has the key ${unknownField[0]}.` : 'It names no path.',
      `An entry is text, or has some of ${ENTRY_KEYS.join(', ')}.`,
    );
  // A NULL, as from an outer join, must not match every path or address.
  const lacksPath = (row.path === null || row.regex === null) && !row.path && !row.regex;
  if (lacksPath || row.ip === null)
    throw new ParseError(`Its ${lacksPath ? 'path' : 'ip'} is NULL.`, 'Only the method or the host may be NULL.');
  const entry = Object.fromEntries(fields);
  const [finding] = schemaFindings(entrySchema, { entry });
  if (finding) throw new ParseError(finding.message, finding.fix);
  return entry;
}

function itemsOf(content: unknown): (readonly [position: string, item: unknown])[] {
  if (typeof content === 'string' && !/^\s*\[/.test(content)) {
    const lines = content.split(/\r\n?|\n/).map((line, index) => [`line ${index + 1}`, line] as const);
    return lines.filter(([, line]) => !/^\s*(#|$)/.test(line));
  }
  const items = typeof content === 'string' ? parseJson(content) : content;
  if (Array.isArray(items)) return items.map((item, index) => [`entry ${index + 1}`, item]);
  throw new ParseError('The content is not a list.', 'Give an array, or text with one entry on each line.');
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new ParseError('It starts as a JSON array, but is not valid JSON.', 'Check its commas and quotes.');
  }
}

/** Throws a `ParseError` if any entry is bad, since a deny list that skipped the entry would let someone in. */
export function compileEntries(content: unknown): LoadedList {
  const items = itemsOf(content);
  if (items.length > MAX_ENTRIES)
    throw new ParseError(`It has more than ${MAX_ENTRIES} entries.`, 'Use patterns or ranges.');
  const entries = items.map(([position, item]) => {
    try {
      return toEntry(item);
    } catch (error) {
      throw error instanceof ParseError ? new ParseError(`${position}: ${error.message}`, error.fix) : error;
    }
  });
  // All addresses are joined into one matcher, so that they cost one lookup.
  const addressesOf = (entry: Entry): MatcherObject['ip'] =>
    typeof entry === 'object' && Object.keys(entry).length === 1 ? entry.ip : undefined;
  const ip = entries.flatMap((entry) => addressesOf(entry) ?? []);
  const sensitivity = new MatcherSensitivity();
  const others = entries.filter((entry) => addressesOf(entry) === undefined);
  const table = matchSet(ip.length > 0 ? [...others, { ip }] : others, { sensitivity });
  return { matches: (request, reading) => table.find(request, reading) !== undefined, sensitivity, entries };
}

/** Warnings about only the first few suspicious patterns, so that a long list does not flood the log. */
export function patternWarnings({ entries }: LoadedList): PatternWarning[] {
  const warnings: PatternWarning[] = [];
  for (const text of entries.flatMap((entry) => (typeof entry === 'string' ? entry : toArray(entry.path)))) {
    const warning = lintPattern(text);
    if (warning) warnings.push(warning);
    if (warnings.length === MAX_WARNINGS) break;
  }
  return warnings;
}

export function losesEntries(older: LoadedList, newer: LoadedList): boolean {
  const remaining = new Set(newer.entries.map((entry) => JSON.stringify(entry)));
  return older.entries.some((entry) => !remaining.has(JSON.stringify(entry)));
}
