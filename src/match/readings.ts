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
  /** Where it departs from the usual reading of the query, `Accept`, the host or a header. */
  readonly otherValues: readonly OtherValue[];
}

/** The parts of a request, besides its path, that servers read in more than one way. */
export type ValueKind = 'query' | 'header' | 'accept' | 'host';

export interface OtherValue {
  readonly kind: ValueKind;
  /** Of the query parameter or header. Empty for the other kinds. */
  readonly name: string;
  readonly usual: string | undefined;
  readonly value: string | undefined;
}

/** The value that counts under a reading. A value that a filter has set since is read in one way only. */
export function valueUnder(
  { otherValues }: Reading,
  kind: ValueKind,
  name: string,
  usual: string | undefined,
): string | undefined {
  for (const other of otherValues) {
    if (other.kind === kind && other.name === name && other.usual === usual) return other.value;
  }
  return usual;
}

/** One matcher's test of a value. */
export interface ValueCheck {
  /** Whether the matcher may be asked about this path. */
  appliesTo(reading: Reading): boolean;
  holds(value: string | undefined): boolean;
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
  /** Whether `checks` holds any. */
  testsValues = false;
  /** What matchers test, by kind and name. */
  readonly checks: Readonly<Record<ValueKind, Map<string, ValueCheck[]>>> = {
    query: new Map(),
    header: new Map(),
    accept: new Map(),
    host: new Map(),
  };

  /** The checks that lists make of the host, by the list. */
  private readonly hostChecksByList = new Map<string, readonly ValueCheck[]>();

  addCheck(kind: ValueKind, name: string, check: ValueCheck): void {
    const checks = this.checks[kind].get(name) ?? [];
    checks.push(check);
    this.checks[kind].set(name, checks);
    this.testsValues = true;
  }

  /** The checks of one value that may be made under some of these readings. */
  checksOn(readings: readonly Reading[], kind: ValueKind, name: string): ValueCheck[] {
    const policyChecks = this.checks[kind].get(name) ?? [];
    const all = kind === 'host' ? policyChecks.concat(...this.hostChecksByList.values()) : policyChecks;
    return all.filter((check) => readings.some(check.appliesTo));
  }

  /** For a list, whose entries test no header and no query. Its checks replace those that were included with this `key`. */
  include(other: Sensitivity, key: string): void {
    this.case ||= other.case;
    this.slash ||= other.slash;
    this.hostChecksByList.set(key, other.checks.host.get('') ?? []);
    if (!other.testsValues) return;
    this.testsValues = true;
    if (!this.checks.host.has('')) this.checks.host.set('', []);
  }
}

const NO_OTHER_VALUES: readonly OtherValue[] = [];
const OFF = [false] as const;
const ON = [true] as const;
const BOTH = [false, true] as const;

function modesToTry(setting: string | undefined, lenient: string, matters: boolean): readonly boolean[] {
  if (setting === undefined) return matters ? BOTH : OFF;
  return setting === lenient ? ON : OFF;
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
    const hasTrailingSlash = path.length > 1 && path.endsWith('/');
    for (const ignoreSlash of modesToTry(settings.trailingSlash, 'ignored', hasTrailingSlash || sensitivity.slash)) {
      const drop = ignoreSlash && hasTrailingSlash;
      for (const ignoreCase of modesToTry(settings.case, 'insensitive', folded !== path || sensitivity.case)) {
        readings.push({
          name: nameOf(spelling.changes, ignoreCase, ignoreSlash),
          path: drop ? path.slice(0, -1) : path,
          folded: drop ? folded.slice(0, -1) : folded,
          ignoreCase,
          ignoreSlash,
          keepsEscapes,
          otherValues: NO_OTHER_VALUES,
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
