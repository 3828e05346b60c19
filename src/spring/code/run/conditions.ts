import type { Unread } from '../../model.js';
import type { Jump } from '../syntax/ast.js';
import { type Cell, Unknown, type Value } from './values.js';

const MAX_REPEATS = 8;

/** Thrown to leave a function, a loop or one round of it. `lambda` leaves the innermost lambda, and `caught` a `try`. */
export class Exit {
  readonly jump: Jump | 'lambda' | 'caught';
  readonly value: Value;

  constructor(jump: Exit['jump'], value: Value) {
    this.jump = jump;
    this.value = value;
  }
}

/** One value if all are the same, and else a value that is not known. */
export function oneOf(values: readonly Value[], condition: Unread): Value {
  return values.every((value) => value === values[0]) ? (values[0] ?? null) : new Unknown(condition);
}

/**
 * The conditions that are not known, under which the current code runs. Both sides of such a condition are run. After a
 * side that returns, the rest of the function runs under the condition too, and likewise for `break` and `continue`.
 */
export class Conditions {
  private active: { readonly condition: Unread; readonly exit?: Exit }[] = [];
  /** Stands for an exception that the innermost `try` catches. */
  private catching: Unread | undefined;
  /** The depth of each variable whose value a write under a condition has made unknown. */
  private readonly lostDepths: number[] = [];

  get current(): Unread[] {
    return this.active.map(({ condition }) => condition);
  }

  get depth(): number {
    return this.active.length;
  }

  /** Runs each side, of which exactly one would run. */
  either(condition: Unread, sides: readonly (() => Value)[]): Value {
    const [results, exits, start]: [Value[], Exit[], number] = [[], [], this.depth];
    const lasting: Conditions['active'] = [];
    for (const side of sides) {
      this.active.push({ condition });
      try {
        results.push(side());
      } catch (error) {
        if (!(error instanceof Exit)) throw error;
        exits.push(error);
      } finally {
        lasting.push(...this.active.splice(start).filter(({ exit }) => exit));
      }
    }
    // An application that throws while it is configured does not start, so that side does not count.
    const taken = exits.filter(({ jump }) => jump !== 'throw');
    const last = results.length === 0 ? (taken.pop() ?? exits[0]) : undefined;
    this.active.push(...lasting, ...taken.map((exit) => ({ condition, exit })));
    if (last) throw last;
    return oneOf(results, condition);
  }

  write(cell: Cell, value: Value): void {
    const condition = this.active[cell.depth]?.condition;
    if (condition && cell.value !== value && !(cell.value instanceof Unknown)) this.lostDepths.push(cell.depth);
    cell.value = condition ? oneOf([cell.value, value], condition) : value;
  }

  /** Runs code that may run any number of times. A variable that one round changes is unknown in the next. */
  repeatedly(condition: Unread, round: () => void): void {
    const { depth, lostDepths } = this;
    const side = (): Value => {
      round();
      return null;
    };
    for (let count = 0; count < MAX_REPEATS; count++) {
      const start = lostDepths.length;
      this.either(condition, [side, () => null]);
      if (!lostDepths.slice(start).some((lost) => lost <= depth)) return;
    }
  }

  /** Runs the body of a `try`. What follows a call of `mayThrow` in it runs under the condition. */
  attempt(condition: Unread, body: () => Value): Value {
    const { catching } = this;
    this.catching = condition;
    try {
      return this.until(['caught'], body);
    } finally {
      this.catching = catching;
    }
  }

  mayThrow(): void {
    const { catching: condition } = this;
    if (condition && !this.current.includes(condition)) this.active.push({ condition, exit: new Exit('caught', null) });
  }

  /** Runs code up to its end or to one of these jumps, and gives its value. */
  until(jumps: readonly Exit['jump'][], run: () => Value): Value {
    const start = this.depth;
    let values: Value[] = [];
    let thrown: Exit | undefined;
    try {
      values = [run()];
    } catch (error) {
      if (!(error instanceof Exit)) throw error;
      if (jumps.includes(error.jump)) values = [error.value];
      else thrown = error;
    }
    const added = this.active.splice(start);
    const ended = added.filter(({ exit }) => exit && jumps.includes(exit.jump));
    this.active.push(...added.filter((one) => !ended.includes(one)));
    const [first] = ended;
    if (thrown && first === undefined) throw thrown;
    // Some runs have left earlier, so the jump that ended this one may not happen.
    if (thrown && first && thrown.jump !== 'throw') this.active.push({ condition: first.condition, exit: thrown });
    return first
      ? oneOf([...values, ...ended.map(({ exit }) => (exit as Exit).value)], first.condition)
      : (values[0] ?? null);
  }

  /** Runs code whose result does not depend on where it is needed, such as a constant's initializer. */
  without<Result>(run: () => Result): Result {
    const { active, catching } = this;
    [this.active, this.catching] = [[], undefined];
    try {
      return run();
    } finally {
      [this.active, this.catching] = [active, catching];
    }
  }
}
