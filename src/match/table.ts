import {
  anyGlobMatches,
  type Clause,
  clauseMatches,
  ListNotLoadedError,
  type MatchedRequest,
  type Matcher,
  type NamedLists,
  toClauses,
  valueHolds,
} from './matcher.js';
import { PathIndex } from './path-index.js';
import { PathPattern } from './path-pattern.js';
import type { MatcherSensitivity, Reading, ValueCheck, ValueKind } from './readings.js';

/** The clause that matched a request, and the value of its row. */
export interface TableMatch<T> {
  readonly value: T;
  readonly clause: Clause;
}

interface Entry<T> extends TableMatch<T> {
  /** Whether the pattern equals its case-folded copy in the index, so that a hit there needs no second check. */
  readonly indexedExactly: boolean;
}

/** What the matchers of one policy share. */
export interface MatchContext {
  /** Each table records here which differences between readings its matchers can detect. */
  readonly sensitivity: MatcherSensitivity;
  readonly lists?: NamedLists;
  /** For the matchers inside a chain: patterns that cover every path that the chain matches. */
  readonly within?: readonly PathPattern[];
}

const EVERY_PATH = new PathPattern('/**');

/** A pattern that matches at least the paths that a clause does. */
export function enclosingPatternOf({ pattern, regex }: Clause): PathPattern {
  return pattern ?? regex?.enclosingPattern ?? EVERY_PATH;
}

/** Rows of a matcher and a value, indexed by path. The first row that matches wins. */
export class MatchTable<T> {
  readonly rows: { readonly value: T; readonly clauses: readonly Clause[] }[] = [];
  private readonly entries: Entry<T>[] = [];
  private readonly index = new PathIndex();
  private catchAll: Entry<T> | undefined;

  constructor(rows: readonly (readonly [Matcher | undefined, T])[], context?: MatchContext) {
    for (const [matcher, value] of rows) this.append(matcher, value, context);
  }

  /** Adds a row at the end, so that a large table can be built in time slices. */
  append(matcher: Matcher | undefined, value: T, context?: MatchContext): void {
    const clauses = toClauses(matcher, context?.lists);
    for (const clause of clauses) {
      this.add(value, clause);
      if (context) noteSensitivity(clause, context.sensitivity, context.within);
    }
    if (this.rows.length === 0 && matcher === undefined) this.catchAll = this.entries[0];
    this.rows.push({ value, clauses });
  }

  find(request: MatchedRequest, reading: Reading): TableMatch<T> | undefined {
    if (this.catchAll) return this.catchAll;
    const caseIsIrrelevant = reading.ignoreCase || reading.path === reading.folded;
    for (const id of this.candidates(reading)) {
      const entry = this.entries[id] as Entry<T>;
      if (clauseMatches(entry.clause, request, reading, caseIsIrrelevant && entry.indexedExactly)) return entry;
    }
    return undefined;
  }

  /**
   * For use when a list is not loaded. Returns each row that might match, depending on the list, and finally the first
   * row that certainly matches, or undefined if there is none.
   */
  findPossible(request: MatchedRequest, reading: Reading): (TableMatch<T> | undefined)[] {
    const possible: TableMatch<T>[] = [];
    for (const entry of this.candidates(reading).map((id) => this.entries[id] as Entry<T>)) {
      try {
        if (clauseMatches(entry.clause, request, reading)) return [...possible, entry];
      } catch (error) {
        if (!(error instanceof ListNotLoadedError)) throw error;
        possible.push(entry);
      }
    }
    return [...possible, undefined];
  }

  /** The ids, ascending, of the clauses whose paths may match. Clauses are numbered across all rows. */
  candidates(reading: Reading): readonly number[] {
    return this.index.candidates(reading.folded);
  }

  private add(value: T, clause: Clause): void {
    const pattern = enclosingPatternOf(clause);
    const id =
      this.entries.push({ value, clause, indexedExactly: !pattern.dependsOnCase && !pattern.hasTrailingSlash }) - 1;
    this.index.add(pattern.steps, id);
    if (pattern.hasTrailingSlash) this.index.add(pattern.stepsWithoutTrailingSlash, id);
  }
}

/** A table of one row, to test whether a matcher matches a request. */
export function matchSet(matcher: Matcher, context: MatchContext): MatchTable<true> {
  return new MatchTable([[matcher, true]], context);
}

/** Records which differences the clause can detect. `outer` covers every path on which the clause can be tested. */
function noteSensitivity(
  clause: Clause,
  sensitivity: MatcherSensitivity,
  outer: readonly PathPattern[] = [EVERY_PATH],
): void {
  const { pattern, regex, conditions } = clause;
  if (pattern?.dependsOnCase || regex) sensitivity.case = true;
  if (pattern?.hasTrailingSlash || regex?.hasTrailingSlash) sensitivity.slash = true;
  if (conditions === undefined) return;
  const patterns = enclosingPatternOf(clause).source === EVERY_PATH.source ? outer : [enclosingPatternOf(clause)];
  const appliesTo = (reading: Reading): boolean => patterns.some((enclosing) => enclosing.matches(reading));
  const { headers, query, accept, hosts, except, lists = [] } = conditions;
  const note = (kind: ValueKind, name: string, holds: ValueCheck['holds']): void =>
    sensitivity.addCheck(kind, name, { appliesTo, holds });
  for (const [name, wanted] of headers) note('header', name, (value) => valueHolds(wanted, value));
  for (const [name, wanted] of query) note('query', name, (value) => valueHolds(wanted, value));
  if (accept) note('accept', '', (value) => anyGlobMatches(accept, value));
  if (hosts) note('host', '', (value) => anyGlobMatches(hosts, value));
  for (const inner of [...except, ...lists.flatMap(({ within }) => within)])
    noteSensitivity(inner, sensitivity, patterns);
}
