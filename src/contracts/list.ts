import type * as z from 'zod';
import type { MaybePromise } from '../util/maybe-promise.js';
import type { StartContext } from './start-context.js';
import type { Store } from './store.js';

export interface ListType<Config> {
  readonly schema: z.ZodType<Config>;
  /** The milliseconds between two loads, unless the policy says. */
  readonly refresh: number;
  /** Gives the function that loads: its text or its entries. `store` is there for a list of that type. */
  open(config: Config, context: StartContext, store: Store | undefined): MaybePromise<() => unknown>;
}
