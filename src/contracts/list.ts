import type * as z from 'zod';
import type { MaybePromise } from '../util/maybe-promise.js';
import type { StartContext } from './start-context.js';
import type { Store } from './store.js';

/** One `type` of list: a source of matchers that change while the gate runs. List it in `lists/index.ts`. */
export interface ListType<Config> {
  /** Validates the list's entry in the policy, including its `type` key. */
  readonly schema: z.ZodType<Config>;
  /** Milliseconds between two loads, if the policy has no `refresh` key. */
  readonly defaultRefreshMs: number;
  /**
   * Returns the function that loads the list, which the gate calls at the start and on every refresh. That function
   * returns, or resolves to, the list's text or an array of entries. If it throws, the last good entries stay. `store`
   * is given only to a list of type `store`.
   */
  open(config: Config, context: StartContext, store: Store | undefined): MaybePromise<() => unknown>;
}
