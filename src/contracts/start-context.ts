import type { MaybePromise } from '../util/maybe-promise.js';
import type { Logger } from './logger.js';

/** What every part is given when the gate starts. */
export interface StartContext {
  /** The part's name in the policy. */
  readonly name: string;
  readonly logger: Logger;
  /** Aborted when the part is closed. */
  readonly signal: AbortSignal;
  /** The module that a `module` key names, relative to the policy file. Its default export is a function. */
  importModule<Signature>(path: string): Promise<{ readonly default: Signature } & Readonly<Record<string, unknown>>>;
  /** A file's path, relative to the policy file. */
  resolve(path: string): string;
  /** Has `close` wait for this. What started last stops first. */
  onClose(stop: () => unknown): void;
  /** Opens something once for all the policies that ask for it with an equal `key`, so that it outlasts a reload. */
  keep<Value>(key: readonly unknown[], open: (context: StartContext) => MaybePromise<Value>): Promise<Value>;
}
