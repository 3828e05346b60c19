import { foldCase } from '../../match/fold-case.js';
import { globMatches } from '../../match/glob.js';
import type { Clause } from '../../match/matcher.js';
import type { PatternStep } from '../../match/path-pattern.js';
import { Segment } from '../../match/segment.js';
import { enclosingPatternOf } from '../../match/table.js';
import { cached } from '../../util/memoize.js';
import { areDisjoint, mayBeEmpty } from './disjoint.js';

class Branch {
  readonly literals = new Map<string, Branch>();
  wild: Branch | undefined;
  readonly ending: number[] = [];
  /** The clauses whose next step is `**`. */
  readonly open: number[] = [];
}

/** Finds the clauses that might share a request with another, under any two modes. It may find too many, but never too few. */
export class OverlapIndex {
  private readonly root = new Branch();
  private readonly clauses: readonly Clause[];

  constructor(clauses: readonly Clause[]) {
    this.clauses = clauses;
    clauses.forEach((clause, id) => {
      for (const steps of formsOf(clause)) this.add(steps, id);
    });
  }

  /** Ascending. `seesSameHeaders` says that no filter runs between this clause and those of the index. */
  candidates(clause: Clause, seesSameHeaders = false): number[] {
    const found = new Set<number>();
    for (const steps of formsOf(clause)) collect(this.root, steps, 0, found);
    return [...found]
      .filter((id) => !areDisjoint(clause, this.clauses[id] as Clause, seesSameHeaders))
      .sort((a, b) => a - b);
  }

  private add(steps: readonly PatternStep[], id: number): void {
    let branch = this.root;
    for (const step of steps) {
      if (!(step instanceof Segment)) {
        branch.open.push(id);
        return;
      }
      if (step.literal === undefined) branch.wild ??= new Branch();
      branch =
        step.literal === undefined
          ? (branch.wild as Branch)
          : cached(branch.literals, foldCase(step.literal), () => new Branch());
    }
    branch.ending.push(id);
  }
}

/** The pattern's steps. If the last segment may be empty, also the steps without it, since some modes drop a trailing slash. */
function formsOf(clause: Clause): (readonly PatternStep[])[] {
  const { steps } = enclosingPatternOf(clause);
  const last = steps.at(-1);
  return steps.length > 1 && last instanceof Segment && mayBeEmpty(last) ? [steps, steps.slice(0, -1)] : [steps];
}

function collect(branch: Branch | undefined, steps: readonly PatternStep[], at: number, found: Set<number>): void {
  if (branch === undefined) return;
  const step = steps[at];
  const isDeep = step !== undefined && !(step instanceof Segment);
  for (const id of branch.open) found.add(id);
  if (step === undefined || isDeep) for (const id of branch.ending) found.add(id);
  if (step === undefined) return;
  const next = isDeep ? at : at + 1;
  collect(branch.wild, steps, next, found);
  if (step instanceof Segment && step.literal !== undefined) {
    collect(branch.literals.get(foldCase(step.literal)), steps, next, found);
    return;
  }
  for (const [text, child] of branch.literals) {
    if (!(step instanceof Segment) || globMatches(step.glob(true), text)) collect(child, steps, next, found);
  }
}
