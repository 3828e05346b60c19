import type { Unread } from '../../model.js';
import type { Jump } from '../syntax/ast.js';
import { Unknown, type Value } from './values.js';

/** Thrown to leave a function, a loop or one round of it. `lambda` leaves only the innermost lambda. */
export class Exit {
  readonly jump: Jump | 'lambda';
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
    const { active } = this;
    this.active = [];
    try {
      return run();
    } finally {
      this.active = active;
    }
  }
}
