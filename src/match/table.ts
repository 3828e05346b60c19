import { type Clause, clauseMatches, type MatchedRequest, type Matcher, toClauses } from './matcher.js';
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

  /** Notes in `sensitivity` which readings can change the table's answer. */
  constructor(rows: readonly (readonly [Matcher | undefined, T])[], sensitivity?: Sensitivity) {
    this.rows = rows.map(([matcher, value]) => ({ value, clauses: toClauses(matcher) }));
    for (const { value, clauses } of this.rows) {
      for (const clause of clauses) {
        this.add(value, clause);
        if (sensitivity) noteSensitivity(clause, sensitivity);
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
export function matchSet(matcher: Matcher, sensitivity: Sensitivity): MatchTable<true> {
  return new MatchTable([[matcher, true]], sensitivity);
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
  for (const clause of conditions?.except ?? []) noteSensitivity(clause, sensitivity, where);
}
