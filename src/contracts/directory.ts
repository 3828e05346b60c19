import type * as z from 'zod';
import type { MaybePromise } from '../util/maybe-promise.js';
import type { Attempt } from './attempt.js';
import type { Identity } from './identity.js';
import type { StoreContext } from './store.js';

export interface Login {
  readonly username: string;
  readonly password: string;
  /** A form's `extraFields`. */
  readonly fields?: Readonly<Record<string, string>>;
}

export interface User extends Identity {
  /** Changes with the password. A session lasts only while it stays the same. */
  readonly version?: string | undefined;
}

/** A user as a login keeps them. It is stored: see docs/store.md. */
export interface Account {
  readonly directory: string;
  readonly user: User;
}

export interface Directory {
  /** Checks a password. It must take as long for an unknown user as for a wrong password. */
  verify(login: Login): MaybePromise<Attempt<User>>;
  /** The user as they are now, unless disabled or removed. `known` is what an earlier answer said. `isFresh` rules a cache out. */
  readonly find?: ((known: User, isFresh?: boolean) => MaybePromise<User | undefined>) | undefined;
  /** Whether the name, or one that differs only in case or form, is in use, if only by a disabled user. By default `find` tells. */
  readonly has?: (name: string) => MaybePromise<boolean>;
  /** All who may log in, where the policy itself lists them. */
  readonly names?: readonly string[];
  /** Undefined when the name is taken. */
  readonly add?: (login: Login, roles: readonly string[]) => Promise<User | undefined>;
}

export interface DirectoryType<Config> {
  readonly schema: z.ZodType<Config>;
  start(config: Config, context: StoreContext): Promise<Directory>;
}
