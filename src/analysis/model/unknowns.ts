import type { Conditions, NamedList } from '../../match/matcher.js';
import type { Dimension, Formula, Logic, Witness } from '../solver/logic.js';
import { cached, choice, isOneOf, RANK } from './dimensions.js';
import type { Mode } from './paths.js';

/** Users' functions are never called. Each may answer anything, so none can make a rule look dead or a change look safe. */
export class Unknowns {
  private readonly logic: Logic;
  private readonly sameFunctionAgrees: boolean;
  private readonly ids = new Map<unknown, number>();
  private readonly dimensions = new Map<string, Dimension>();

  /** Two policies are compared on the ground that one function, asked one thing, gives both the same answer. */
  constructor(logic: Logic, sameFunctionAgrees: boolean) {
    this.logic = logic;
    this.sameFunctionAgrees = sameFunctionAgrees;
  }

  idOf(thing: unknown): number {
    return cached(this.ids, thing, () => this.ids.size);
  }

  /** Whether a matcher's `test`, or an entry of a list, takes the request. */
  test(conditions: Conditions | NamedList, mode: Mode): Formula {
    return this.gives(this.testKey(conditions, mode), 'true');
  }

  assumedTest(witness: Witness, conditions: Conditions | NamedList, mode: Mode): boolean {
    const dimension = this.dimensions.get(this.testKey(conditions, mode));
    return dimension !== undefined && witness.get(dimension) === 'true';
  }

  /** Whether the call that `key` names gives this answer. It may also give neither, by throwing. */
  gives(key: string, answer: 'true' | 'false'): Formula {
    const dimension = cached(this.dimensions, key, () => choice(RANK.unknown, undefined));
    return isOneOf(this.logic, key, dimension, [answer]);
  }

  restsOnFunction(formulas: readonly Formula[]): boolean {
    return formulas.some((formula) => formula.atoms().some(({ dimension }) => dimension.rank === RANK.unknown));
  }

  private testKey(conditions: Conditions | NamedList, mode: Mode): string {
    if ('within' in conditions) {
      const source = JSON.stringify(Object.entries(conditions.source).sort(), (_key, value) =>
        typeof value === 'function' ? this.idOf(value) : value,
      );
      return `list ${conditions.name} ${this.idOf(source)} ${mode.index}`;
    }
    return `test ${this.idOf(this.sameFunctionAgrees ? conditions.test : conditions)} ${mode.index}`;
  }
}
