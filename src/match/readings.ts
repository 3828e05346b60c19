import { foldCase } from './fold-case.js';

/** One way in which a router might read a request. The request must pass under all of them. */
export interface Reading {
  /** For people: "as spelled", "case folded". */
  readonly name: string;
  /** Decoded, in the letter case in which it was sent. */
  readonly path: string;
  readonly folded: string;
  readonly ignoreCase: boolean;
  /** Patterns lose their trailing slash, as the path has. */
  readonly ignoreSlash: boolean;
  /** The path still holds escapes of punctuation. */
  readonly keepsEscapes: boolean;
  /** Which value of a repeated query parameter counts. */
  readonly occurrence: number;
}

/** One result of decoding a path, before case and the trailing slash are considered. */
export interface Spelling {
  readonly path: string;
  /** What was done to it. Empty for the path as spelled. */
  readonly changes: readonly string[];
  readonly keepsEscapes: boolean;
}

/** What the user knows about the router. A key left out means: it may be either. */
export interface PathSettings {
  readonly case?: 'sensitive' | 'insensitive' | undefined;
  readonly trailingSlash?: 'significant' | 'ignored' | undefined;
}

/** What a policy's own matchers can tell apart, so that readings which must coincide are left out. */
export class Sensitivity {
  case = false;
  slash = false;
  /** The headers that matchers test. */
  readonly headerNames = new Set<string>();
  /** The query parameters that matchers test, each with the patterns under which they do. Undefined is any path. */
  readonly queryNames = new Map<string, ({ matches(reading: Reading): boolean } | undefined)[]>();

  /** For a list, whose entries test no header and no query. */
  include(other: Sensitivity): void {
    this.case ||= other.case;
    this.slash ||= other.slash;
  }
}

const OFF = [false] as const;
const ON = [true] as const;
const BOTH = [false, true] as const;

function modes(known: string | undefined, lenient: string, matters: boolean): readonly boolean[] {
  if (known === undefined) return matters ? BOTH : OFF;
  return known === lenient ? ON : OFF;
}

/** The first reading is the one as spelled, or the nearest to it that the settings leave. */
export function readingsOf(
  spellings: readonly Spelling[],
  settings: PathSettings,
  sensitivity: Sensitivity,
): Reading[] {
  const readings: Reading[] = [];
  for (const spelling of spellings) {
    const { path, keepsEscapes } = spelling;
    const folded = foldCase(path);
    const slashed = path.length > 1 && path.endsWith('/');
    for (const ignoreSlash of modes(settings.trailingSlash, 'ignored', slashed || sensitivity.slash)) {
      const drop = ignoreSlash && slashed;
      for (const ignoreCase of modes(settings.case, 'insensitive', folded !== path || sensitivity.case)) {
        readings.push({
          name: nameOf(spelling.changes, ignoreCase, ignoreSlash),
          path: drop ? path.slice(0, -1) : path,
          folded: drop ? folded.slice(0, -1) : folded,
          ignoreCase,
          ignoreSlash,
          keepsEscapes,
          occurrence: 0,
        });
      }
    }
  }
  return readings;
}

function nameOf(changes: readonly string[], ignoreCase: boolean, ignoreSlash: boolean): string {
  let mode = ignoreCase ? 'case folded' : '';
  if (ignoreSlash) mode = ignoreCase ? 'case folded, trailing slash dropped' : 'trailing slash dropped';
  if (changes.length === 0) return mode || 'as spelled';
  return [...changes, mode].filter(Boolean).join(', ');
}

/** Applications take the first, the last or all values of a repeated query parameter, so each is read. */
export function withOccurrences(readings: readonly Reading[], count: number): Reading[] {
  const all = [...readings];
  for (let occurrence = 1; occurrence < count; occurrence++) {
    for (const reading of readings) {
      all.push({ ...reading, name: `${reading.name}, value ${occurrence + 1} of a repeated parameter`, occurrence });
    }
  }
  return all;
}
