import { foldCase } from './fold-case.js';

/** One way in which a router might read a request. The request must pass under all of them. */
export interface Reading {
  /** For messages: "as spelled", "case folded". */
  readonly name: string;
  /** Decoded, in the letter case in which it was sent. */
  readonly path: string;
  /** The path with its case folded. */
  readonly folded: string;
  /** Whether patterns are compared with `folded` rather than `path`. */
  readonly ignoreCase: boolean;
  /** Whether a trailing slash is dropped, from both the path and the patterns. */
  readonly ignoreSlash: boolean;
  /** Whether punctuation in the path is still percent-encoded. */
  readonly keepsEscapes: boolean;
  /** The values of the query, `Accept`, the host or a header that this reading parses differently from most servers. */
  readonly alternativeValues: readonly AlternativeValue[];
}

/** The parts of a request, besides its path, that servers read in more than one way. */
export type ValueKind = 'query' | 'header' | 'accept' | 'host';

/** A value that some server reads as `value`, where most read `usual`. */
export interface AlternativeValue {
  readonly kind: ValueKind;
  /** The name of the query parameter or header. Empty for the other kinds. */
  readonly name: string;
  readonly usual: string | undefined;
  readonly value: string | undefined;
}

/** The value to test under a reading. If a filter has since changed the value, every reading gets the new one. */
export function valueUnder(
  { alternativeValues }: Reading,
  kind: ValueKind,
  name: string,
  usual: string | undefined,
): string | undefined {
  for (const other of alternativeValues) {
    if (other.kind === kind && other.name === name && other.usual === usual) return other.value;
  }
  return usual;
}

/** One matcher's test of a value. */
export interface ValueCheck {
  /** Whether the matcher can be reached with this reading's path. */
  appliesTo(reading: Reading): boolean;
  holds(value: string | undefined): boolean;
}

/** One result of decoding a path, before case and the trailing slash are considered. */
export interface Spelling {
  readonly path: string;
  /** The rewrites that produced this spelling, for messages. Empty for the path as spelled. */
  readonly changes: readonly string[];
  readonly keepsEscapes: boolean;
}

/** The policy's `paths`: how the application's router treats paths. Where a key is left out, both ways are checked. */
export interface PathSettings {
  readonly case?: 'sensitive' | 'insensitive' | undefined;
  readonly trailingSlash?: 'significant' | 'ignored' | undefined;
}

/** The differences that a policy's matchers can detect. Readings that no matcher can tell apart are not generated. */
export class MatcherSensitivity {
  /** Whether any matcher depends on letter case. */
  case = false;
  /** Whether any matcher ends in a slash. */
  slash = false;
  /** Whether any matcher tests a header, a query parameter, `Accept` or the host. */
  testsValues = false;
  /** Those tests, by kind of value and name. */
  readonly checks: Readonly<Record<ValueKind, Map<string, ValueCheck[]>>> = {
    query: new Map(),
    header: new Map(),
    accept: new Map(),
    host: new Map(),
  };

  private readonly hostChecksByList = new Map<string, readonly ValueCheck[]>();

  addCheck(kind: ValueKind, name: string, check: ValueCheck): void {
    const checks = this.checks[kind].get(name) ?? [];
    checks.push(check);
    this.checks[kind].set(name, checks);
    this.testsValues = true;
  }

  /** The matchers' checks of this value that apply to at least one of these readings. */
  checksOn(readings: readonly Reading[], kind: ValueKind, name: string): ValueCheck[] {
    const policyChecks = this.checks[kind].get(name) ?? [];
    const all = kind === 'host' ? policyChecks.concat(...this.hostChecksByList.values()) : policyChecks;
    return all.filter((check) => readings.some(check.appliesTo));
  }

  /**
   * Merges in a list's sensitivity, replacing the host checks last merged under this `key`. A list's entries cannot
   * test headers or the query.
   */
  include(other: MatcherSensitivity, key: string): void {
    this.case ||= other.case;
    this.slash ||= other.slash;
    this.hostChecksByList.set(key, other.checks.host.get('') ?? []);
    if (!other.testsValues) return;
    this.testsValues = true;
    if (!this.checks.host.has('')) this.checks.host.set('', []);
  }
}

const NO_ALTERNATIVE_VALUES: readonly AlternativeValue[] = [];
const OFF = [false] as const;
const ON = [true] as const;
const BOTH = [false, true] as const;

function modesToTry(setting: string | undefined, ignoringSetting: string, matters: boolean): readonly boolean[] {
  if (setting === undefined) return matters ? BOTH : OFF;
  return setting === ignoringSetting ? ON : OFF;
}

/**
 * Combines each spelling with each way to treat case and a trailing slash. The first reading is the path as spelled, or
 * the nearest to it that the settings allow.
 */
export function readingsOf(
  spellings: readonly Spelling[],
  settings: PathSettings,
  sensitivity: MatcherSensitivity,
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
          alternativeValues: NO_ALTERNATIVE_VALUES,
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
