import type * as z from 'zod';
import type { MaybePromise } from '../util/maybe-promise.js';
import type { Logger } from './logger.js';
import type { StartContext } from './start-context.js';

/** Covers a store's layout and the values in it. docs/store.md describes it. */
export const FORMAT_VERSION = 1;

export interface StoreEntry {
  /** JSON. */
  readonly value: string;
  /** Milliseconds since 1970. From then on the entry is gone; without it, it stays. */
  readonly expiresAt?: number | undefined;
  /** What `find` finds it by. */
  readonly owner?: string | undefined;
}

export interface StoredValue {
  readonly key: string;
  readonly value: string;
}

export interface Counter {
  readonly count: number;
  readonly expiresAt: number;
}

/**
 * Keys and values in named spaces. Each call is atomic, also across processes, and what it has written outlives a crash.
 * It throws an `UnavailableError` when it cannot answer. Keys and owners hold no control character.
 */
export interface Store {
  get(space: string, key: string): MaybePromise<string | undefined>;
  /** Removes the entry. Of several callers, one gets its value. */
  take(space: string, key: string): MaybePromise<string | undefined>;
  /** Writes only if the value is `expected`, or, for undefined, if there is none. */
  swap(space: string, key: string, expected: string | undefined, next: StoreEntry): MaybePromise<boolean>;
  /** A counter starts at 0, with this expiry, and never goes below 0. `get` gives its count. */
  increment(space: string, key: string, by: number, expiresAt: number): MaybePromise<Counter>;
  find(space: string, owner: string): MaybePromise<StoredValue[]>;
  close(): MaybePromise<void>;
}

/** How long an instance goes by what it has read, where a change must reach all within a second. */
export const REREAD_MS = 500;

export interface StoreType<Config> {
  readonly schema: z.ZodType<Config>;
  /** Relative paths start at `folder`. Throws a `ParseError` for a store that cannot be used. */
  open(config: Config, context: { readonly folder: string; readonly logger: Logger }): Promise<Store>;
}

export interface StoreContext extends StartContext {
  /** The policy's store, which is opened when it is first asked for. */
  store(): Promise<Store>;
}
