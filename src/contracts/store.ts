import type * as z from 'zod';
import type { MaybePromise } from '../util/maybe-promise.js';
import type { Logger } from './logger.js';
import type { StartContext } from './start-context.js';

/** The version of a store's layout and of the values in it. docs/reference/store-format.md describes the format. */
export const FORMAT_VERSION = 1;

/** A value to write to a store. */
export interface StoreEntry {
  /** JSON text. */
  readonly value: string;
  /** When the entry expires, in milliseconds since 1970. Default: never. */
  readonly expiresAt?: number | undefined;
  /** A secondary key, such as a user, by which `Store.find` returns the entry. */
  readonly owner?: string | undefined;
}

export interface StoredValue {
  readonly key: string;
  readonly value: string;
}

/** A counter's value after an increment, and its expiry in milliseconds since 1970. */
export interface Counter {
  readonly count: number;
  readonly expiresAt: number;
}

/**
 * A key-value store for sessions, tokens, users and counters. A `space` is a namespace for keys.
 *
 * Each call must be atomic, also across processes, and its writes must survive a crash. A call that cannot be answered
 * throws an `UnavailableError`. Keys and owners never contain a control character.
 */
export interface Store {
  /** The value, or undefined if there is none or it has expired. */
  get(space: string, key: string): MaybePromise<string | undefined>;
  /** Removes an entry and returns its value. Of several concurrent callers, only one gets the value. */
  take(space: string, key: string): MaybePromise<string | undefined>;
  /**
   * Compare-and-swap: writes `next` only if the value is `expected` (undefined: no entry). Returns whether it wrote.
   */
  swap(space: string, key: string, expected: string | undefined, next: StoreEntry): MaybePromise<boolean>;
  /**
   * Adds `by` to a counter, never going below 0. A new one starts at 0 with this expiry. Adding 0 reads it.
   *
   * A store that is full may count several keys with the same first word in one counter, which it never lowers and
   * `get` does not return. So the first word must name what is counted, and never come from a request.
   */
  increment(space: string, key: string, by: number, expiresAt: number): MaybePromise<Counter>;
  /** All unexpired entries with this owner. */
  find(space: string, owner: string): MaybePromise<StoredValue[]>;
  /** Releases the store's files and connections. */
  close(): MaybePromise<void>;
}

/** How long a process may cache a stored value whose change must reach every process within a second. */
export const MAX_STALENESS_MS = 500;

/** One `type` of store. List it in `stores/index.ts`. */
export interface StoreType<Config> {
  /** Validates the policy's `store` entry, including its `type` key. */
  readonly schema: z.ZodType<Config>;
  /** Opens the store, resolving relative paths against `folder`. Throws a `ParseError` if the store cannot be used. */
  open(config: Config, context: { readonly folder: string; readonly logger: Logger }): Promise<Store>;
}

/** A `StartContext` for parts that may use the store. */
export interface StoreContext extends StartContext {
  /** The policy's store, which is opened on first use. */
  store(): Promise<Store>;
}
