/** A question has exceeded its step budget. Its answer is `undecided`. */
export class BudgetExceededError extends Error {}

const STEPS_PER_QUESTION = 3_000_000;
const STEPS_IN_ALL = 40_000_000;
const STEPS_PER_CHAIN = 100_000;
/** The steps that each question still gets once the total is spent: enough for the easy ones. */
const STEPS_AFTER_THAT = 5000;

/** Counts steps, not time, so that a policy gets the same answer on every machine. */
export class Budget {
  private left = STEPS_PER_QUESTION;
  private spent = 0;
  private readonly total: number;

  /** The total grows with the number of chains, since each brings questions of its own. */
  constructor(chains = 0) {
    this.total = STEPS_IN_ALL + chains * STEPS_PER_CHAIN;
  }

  spend(steps: number): void {
    this.spent += steps;
    this.left -= steps;
    if (this.left < 0) throw new BudgetExceededError();
  }

  /** Runs one question. When it is too large, `otherwise` gives the answer. */
  ask<T>(question: () => T, otherwise: () => T): T {
    this.left = this.spent < this.total ? STEPS_PER_QUESTION : STEPS_AFTER_THAT;
    try {
      return question();
    } catch (error) {
      // A RangeError is the call stack's own size limit.
      if (!(error instanceof BudgetExceededError || error instanceof RangeError)) throw error;
      return otherwise();
    }
  }
}
