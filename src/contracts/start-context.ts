import type { MaybePromise } from '../util/maybe-promise.js';
import type { Logger } from './logger.js';

/** What every part (mechanism, directory, filter or list) is given when it starts. */
export interface StartContext {
  /** The part's name in the policy. */
  readonly name: string;
  readonly logger: Logger;
  /** Aborted when the part is closed: when the gate closes, or after a reload has replaced the part. */
  readonly signal: AbortSignal;
  /** Imports a user's module, whose default export must be a function. `path` is relative to the policy file. */
  importModule<Signature>(path: string): Promise<{ readonly default: Signature } & Readonly<Record<string, unknown>>>;
  /** Resolves a path that is relative to the policy file. */
  resolve(path: string): string;
  /** Registers cleanup that closing the part runs and awaits. Cleanups run in reverse order of registration. */
  onClose(stop: () => unknown): void;
  /**
   * Opens a resource that survives reloads, such as a connection pool. Policies that pass an equal `key` share one
   * result of `open`. Register its cleanup on the context that `open` receives, not on this one.
   */
  keep<Value>(key: readonly unknown[], open: (context: StartContext) => MaybePromise<Value>): Promise<Value>;
}
