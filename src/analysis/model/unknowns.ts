import type { Conditions, NamedList } from '../../match/matcher.js';
import { cached } from '../../util/memoize.js';
import type { Dimension, Formula, Logic, Witness } from '../solver/logic.js';
import { choice, isOneOf, RANK } from './dimensions.js';
import type { PathMode } from './paths.js';

/** Free variables for the answers of users' code, which is never called. Since each may be anything, none can make a rule look unreachable or a change look safe. */
export class Unknowns {
  private readonly logic: Logic;
  /** Whether two policies are compared. */
  readonly compares: boolean;
  private readonly sharesTests: boolean;
  private readonly ids = new Map<unknown, number>();
  private readonly dimensions = new Map<string, Dimension>();
  /** For each list, a fingerprint of its source. */
  readonly listSources = new Map<NamedList, string>();
  private readonly testKeys = new Map<Conditions | NamedList, Set<string>>();

  /**
   * When two policies are compared, one function with the same inputs is assumed to give both the same answer. With
   * `sharesTests`, that also holds for the matchers of one policy.
   */
  constructor(logic: Logic, compares: boolean, sharesTests = false) {
    this.sharesTests = compares || sharesTests;
    this.logic = logic;
    this.compares = compares;
  }

  idOf(thing: unknown): number {
    return cached(this.ids, thing, () => this.ids.size);
  }

  /** Whether a matcher's `test`, or an entry of a list, takes the request. `edits` stands for what filters did to its headers. */
  test(conditions: Conditions | NamedList, mode: PathMode, edits: () => string): Formula {
    const asked = 'within' in conditions ? this.listSources.get(conditions) : conditions.test;
    const key = this.sharesTests ? `test ${this.idOf(asked)} ${edits()}` : `test ${this.idOf(conditions)}`;
    cached(this.testKeys, conditions, () => new Set()).add(key);
    return this.gives(`${key} ${mode.index}`, 'true');
  }

  assumedTest(witness: Witness, conditions: Conditions | NamedList, mode: PathMode): boolean {
    return [...(this.testKeys.get(conditions) ?? [])].some((key) => {
      const dimension = this.dimensions.get(`${key} ${mode.index}`);
      return dimension !== undefined && witness.get(dimension) === 'true';
    });
  }

  /** Whether the call that `key` names gives this answer. It may also give neither, by throwing. */
  gives(key: string, answer: 'true' | 'false'): Formula {
    const dimension = cached(this.dimensions, key, () => choice(RANK.unknown, undefined));
    return isOneOf(this.logic, key, dimension, [answer]);
  }

  dependsOnFunction(formulas: readonly Formula[]): boolean {
    return formulas.some((formula) => formula.atoms().some(({ dimension }) => dimension.rank === RANK.unknown));
  }
}
