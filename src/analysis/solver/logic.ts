import { Budget } from './budget.js';
import type { Dfa } from './dfa.js';

/** Undefined is "absent". */
export type Value = string | undefined;

/** One independent part of a request or a caller: the path, one header, one role. */
export interface Dimension {
  /** The solver settles lower ranks first. */
  readonly rank: number;
  /** The value in a witness that does not constrain this dimension. */
  readonly usual: Value;
  /** Values to try first. Without `possible`, they must cover every combination of answers that the atoms can give. */
  tryFirst(atoms: readonly Atom[]): Iterable<Value>;
  /** For text: which texts can occur. The solver then searches all of them. */
  readonly possible?: Formula;
}

/** A predicate on one dimension. */
export interface Atom {
  readonly dimension: Dimension;
  /** Values for which it is likely to hold, or at which its answer changes. */
  readonly samples: () => readonly Value[];
  holds(value: Value): boolean;
  /** Required in a text dimension. */
  readonly automaton?: () => Dfa;
}

/** A request and a caller. A dimension that it leaves out has its usual value. */
export type Witness = ReadonlyMap<Dimension, Value>;

export function valueIn(witness: Witness, dimension: Dimension): Value {
  return witness.has(dimension) ? witness.get(dimension) : dimension.usual;
}

/** A set of requests and callers. Formulas of one shape are one object, so `===` compares them. */
export class Formula {
  readonly id: number;
  readonly op: 'and' | 'or' | 'not' | 'atom';
  readonly parts: readonly Formula[];
  readonly atom: Atom | undefined;
  negation: Formula | undefined;
  private judged: Witness | undefined;
  private verdict = false;

  constructor(id: number, op: Formula['op'], parts: readonly Formula[], atom?: Atom) {
    this.id = id;
    this.op = op;
    this.parts = parts;
    this.atom = atom;
  }

  holds(witness: Witness): boolean {
    if (this.judged !== witness) {
      const partHolds = (part: Formula): boolean => part.holds(witness);
      if (this.atom) this.verdict = this.atom.holds(valueIn(witness, this.atom.dimension));
      else if (this.op === 'and') this.verdict = this.parts.every(partHolds);
      else this.verdict = this.parts.some(partHolds) === (this.op === 'or');
      this.judged = witness;
    }
    return this.verdict;
  }

  /** In the order in which they are written. */
  atoms(): Atom[] {
    const found: Atom[] = [];
    const seen = new Set<Formula>();
    const visit = (formula: Formula): void => {
      if (seen.has(formula)) return;
      seen.add(formula);
      if (formula.atom) found.push(formula.atom);
      else for (const part of formula.parts) visit(part);
    };
    visit(this);
    return found;
  }
}

export const TRUE: Formula = new Formula(0, 'and', []);
export const FALSE: Formula = new Formula(1, 'or', []);
TRUE.negation = FALSE;
FALSE.negation = TRUE;

export function constant(value: boolean): Formula {
  return value ? TRUE : FALSE;
}

/** Makes formulas, simplified as far as their shape shows. */
export class Logic {
  readonly budget: Budget;
  private readonly known = new Map<string, Formula>();
  private count = 2;

  constructor(budget = new Budget()) {
    this.budget = budget;
  }

  /** Atoms with the same key must mean the same. */
  atom(key: string, make: () => Atom): Formula {
    return this.intern(`:${key}`, () => new Formula(this.count++, 'atom', [], make()));
  }

  not(formula: Formula): Formula {
    if (formula.negation === undefined) {
      formula.negation = new Formula(this.count++, 'not', [formula]);
      formula.negation.negation = formula;
    }
    return formula.negation;
  }

  and(parts: Iterable<Formula>): Formula {
    return this.join('and', parts, FALSE);
  }

  or(parts: Iterable<Formula>): Formula {
    return this.join('or', parts, TRUE);
  }

  without(formula: Formula, other: Formula): Formula {
    return formula === other ? FALSE : this.and([formula, this.not(other)]);
  }

  choose(condition: Formula, ifSo: Formula, ifNot: Formula): Formula {
    return ifSo === ifNot ? ifSo : this.or([this.and([condition, ifSo]), this.and([this.not(condition), ifNot])]);
  }

  /** Simplifies a formula, given the truth values of some atoms. */
  assume(formula: Formula, answer: (atom: Atom) => boolean | undefined): Formula {
    const done = new Map<Formula, Formula>();
    const visit = (part: Formula): Formula => {
      if (part.atom) {
        const value = answer(part.atom);
        return value === undefined ? part : constant(value);
      }
      if (part.op === 'not') return this.not(visit(part.parts[0] as Formula));
      let result = done.get(part);
      if (result === undefined) {
        this.budget.spend(part.parts.length);
        const parts = part.parts.map(visit);
        if (parts.every((inner, index) => inner === part.parts[index])) result = part;
        else result = part.op === 'and' ? this.and(parts) : this.or(parts);
        done.set(part, result);
      }
      return result;
    };
    return visit(formula);
  }

  private join(op: 'and' | 'or', given: Iterable<Formula>, absorbing: Formula): Formula {
    const parts = new Set<Formula>();
    for (const formula of given) {
      if (formula === absorbing) return absorbing;
      if (formula.op !== op) parts.add(formula);
      else for (const part of formula.parts) parts.add(part);
    }
    let key: string = op;
    for (const part of parts) {
      if (part.negation && parts.has(part.negation)) return absorbing;
      key += ` ${part.id}`;
    }
    if (parts.size <= 1) return [...parts][0] ?? this.not(absorbing);
    return this.intern(key, () => new Formula(this.count++, op, [...parts]));
  }

  private intern(key: string, make: () => Formula): Formula {
    let formula = this.known.get(key);
    if (formula === undefined) {
      formula = make();
      this.known.set(key, formula);
    }
    return formula;
  }
}
