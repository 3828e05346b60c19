import {
  type Clause,
  clauseMatches,
  type MatchedRequest,
  type Matcher,
  type NamedLists,
  toClauses,
  UnknownList,
} from './matcher.js';
import { PathIndex } from './path-index.js';
import { PathPattern } from './path-matcher.js';
import type { Reading, Sensitivity } from './readings.js';

/** The clause that took a request, and the row to which it belongs. */
export interface Hit<T> {
  readonly value: T;
  readonly clause: Clause;
}

interface Entry<T> extends Hit<T> {
  /** Whether the index's folded copy of the pattern is the pattern itself. */
  readonly indexedExactly: boolean;
}

/** What the matchers of one policy share. */
export interface MatchContext {
  /** Where tables note which readings can change their answers. */
  readonly sensitivity: Sensitivity;
  readonly lists?: NamedLists;
}

const EVERY_PATH = new PathPattern('/**');

/** A pattern that takes at least the paths that a clause does. */
export function boundOf({ pattern, regex }: Clause): PathPattern {
  return pattern ?? regex?.bound ?? EVERY_PATH;
}

/** Rows in order, of which the first that matches wins. */
export class MatchTable<T> {
  readonly rows: readonly { readonly value: T; readonly clauses: readonly Clause[] }[];
  private readonly entries: Entry<T>[] = [];
  private readonly index = new PathIndex();
  private readonly catchAll: Entry<T> | undefined;

  constructor(rows: readonly (readonly [Matcher | undefined, T])[], context?: MatchContext) {
    this.rows = rows.map(([matcher, value]) => ({ value, clauses: toClauses(matcher, context?.lists) }));
    for (const { value, clauses } of this.rows) {
      for (const clause of clauses) {
        this.add(value, clause);
        if (context) noteSensitivity(clause, context.sensitivity);
      }
    }
    this.catchAll = rows[0]?.[0] === undefined ? this.entries[0] : undefined;
  }

  find(request: MatchedRequest, reading: Reading): Hit<T> | undefined {
    if (this.catchAll) return this.catchAll;
    const caseIsMoot = reading.ignoreCase || reading.path === reading.folded;
    for (const id of this.candidates(reading)) {
      const entry = this.entries[id] as Entry<T>;
      if (clauseMatches(entry.clause, request, reading, caseIsMoot && entry.indexedExactly)) return entry;
    }
    return undefined;
  }

  /** Where a list is not known: every row that might be the first, and last the one that then is, or undefined. */
  findPossible(request: MatchedRequest, reading: Reading): (Hit<T> | undefined)[] {
    const possible: Hit<T>[] = [];
    for (const entry of this.candidates(reading).map((id) => this.entries[id] as Entry<T>)) {
      try {
        if (clauseMatches(entry.clause, request, reading)) return [...possible, entry];
      } catch (error) {
        if (!(error instanceof UnknownList)) throw error;
        possible.push(entry);
      }
    }
    return [...possible, undefined];
  }

  /** The clauses whose paths may fit, ascending, numbered through all rows. */
  candidates(reading: Reading): readonly number[] {
    return this.index.candidates(reading.folded);
  }

  private add(value: T, clause: Clause): void {
    const pattern = boundOf(clause);
    const id = this.entries.push({ value, clause, indexedExactly: !pattern.cased && !pattern.slashed }) - 1;
    this.index.add(pattern.steps, id);
    if (pattern.slashed) this.index.add(pattern.droppedSteps, id);
  }
}

/** A table that only says whether one matcher takes a request. */
export function matchSet(matcher: Matcher, context: MatchContext): MatchTable<true> {
  return new MatchTable([[matcher, true]], context);
}

function noteSensitivity({ pattern, regex, conditions }: Clause, sensitivity: Sensitivity, outer?: PathPattern): void {
  if (pattern?.cased || regex) sensitivity.case = true;
  if (pattern?.slashed || regex?.slashed) sensitivity.slash = true;
  const where = pattern ?? regex?.bound ?? outer;
  for (const [name] of conditions?.headers ?? []) sensitivity.headerNames.add(name);
  for (const [name] of conditions?.query ?? []) {
    const patterns = sensitivity.queryNames.get(name) ?? [];
    patterns.push(where);
    sensitivity.queryNames.set(name, patterns);
  }
  const bounds = conditions?.lists?.flatMap(({ within }) => within) ?? [];
  for (const clause of [...(conditions?.except ?? []), ...bounds]) noteSensitivity(clause, sensitivity, where);
}
