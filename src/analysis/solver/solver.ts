import { type Dimension, FALSE, type Formula, type Logic, TRUE, type Value, type Witness } from './logic.js';
import { searchTexts } from './text-search.js';

/**
 * A condition that is too large to write out, such as "no earlier rule matches". For a witness that violates the
 * condition, the refiner returns a violated part of it, which the solver adds to the formula before it searches again.
 */
export type Refiner = (witness: Witness) => Formula | undefined;

/** A refiner for a formula that usually holds anyway. Each conjunct is added to the search only when a witness violates it. */
export function lazily(formula: Formula): Refiner {
  return (witness) => (formula.op === 'and' ? formula.parts : [formula]).find((part) => !part.holds(witness));
}

export class Solver {
  private readonly logic: Logic;
  private readonly impossible = new Set<Formula>([FALSE]);

  constructor(logic: Logic) {
    this.logic = logic;
  }

  /** A request and caller for which all of it holds, or undefined when it is proved that there is none. Throws `BudgetExceededError`. */
  find(goals: readonly Formula[], refiners: readonly Refiner[] = []): Witness | undefined {
    let formula = this.logic.and(goals);
    for (;;) {
      const witness = this.solve(formula);
      if (witness === undefined) return undefined;
      let broken: Formula | undefined;
      for (const refine of refiners) broken ??= refine(witness);
      if (broken === undefined) return witness;
      this.logic.budget.spend(formula.parts.length + 1);
      formula = this.logic.and([formula, broken]);
    }
  }

  /** Chooses a value for one dimension at a time, and backtracks. */
  private solve(formula: Formula): Map<Dimension, Value> | undefined {
    if (formula === TRUE) return new Map();
    if (this.impossible.has(formula)) return undefined;
    const atoms = formula.atoms();
    const { dimension } = atoms.reduce((lowest, atom) => (atom.dimension.rank < lowest.dimension.rank ? atom : lowest));
    const own = atoms.filter((atom) => atom.dimension === dimension);
    for (const value of dimension.tryFirst(own)) {
      if (value !== undefined && dimension.possible?.holds(new Map([[dimension, value]])) === false) continue;
      const witness = this.solve(
        this.logic.assume(formula, (atom) => (atom.dimension === dimension ? atom.holds(value) : undefined)),
      );
      if (witness) return witness.set(dimension, value);
    }
    if (dimension.possible) {
      for (const [text, rest] of searchTexts(this.logic.and([formula, dimension.possible]), dimension, this.logic)) {
        const witness = this.solve(rest);
        if (witness) return witness.set(dimension, text);
      }
    }
    this.impossible.add(formula);
    return undefined;
  }
}
