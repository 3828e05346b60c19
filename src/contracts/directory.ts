import type * as z from 'zod';
import type { MaybePromise } from '../util/maybe-promise.js';
import type { Attempt } from './attempt.js';
import type { Identity } from './identity.js';
import type { StoreContext } from './store.js';

/** The credentials that a user entered. */
export interface Login {
  readonly username: string;
  readonly password: string;
  /** The values of a login form's `extraFields`. */
  readonly fields?: Readonly<Record<string, string>>;
}

/** A user as a directory describes them. */
export interface User extends Identity {
  /** Any text that changes when the password does. A session ends once it differs from the value at login. */
  readonly version?: string | undefined;
  /** Where a link to reset the password is sent. It is no part of the principal. */
  readonly email?: string | undefined;
}

/** A user and the name of their directory, as a session records them. This is a stored format: see docs/reference/store-format.md. */
export interface Account {
  readonly directory: string;
  readonly user: User;
}

/** Runs `check` unless too many passwords have failed for the account `name`, and counts a rejection against it. */
export type AccountGuard = <Subject>(
  name: string,
  check: () => MaybePromise<Attempt<Subject>>,
) => MaybePromise<Attempt<Subject>>;

/** The part of a directory that replaces passwords, for the account page and for reset links. */
export interface PasswordWriter {
  /**
   * Resolves to the user with their new `version`, or to undefined if the directory's own rules refuse the password.
   * `current` has been confirmed, and is absent in a reset. Throws if the user has changed since they were read.
   */
  set(user: User, password: string, current?: string): Promise<User | undefined>;
  /** Checks the password of a known user. Default: `verify` with their name. */
  readonly confirm?: (user: User, password: string) => Promise<Attempt<unknown>>;
  /** Finds a user, with their `email`, by a name as it is typed at a login. Default: `find`. */
  readonly findByLogin?: (username: string) => Promise<User | undefined>;
}

/** A source of users, against which mechanisms such as `form` and `basic` check passwords. */
export interface Directory {
  /**
   * Checks a password. An unknown user is `rejected`, and must take as long as a wrong password does, or timing would
   * reveal which user names exist. A directory in which one account has several login names checks the password
   * inside `guard`, so that they share one limit on failures.
   */
  verify(login: Login, guard?: AccountGuard): MaybePromise<Attempt<User>>;
  /** The name under which failed passwords are counted, such as `ann` for `CORP\ann`. Default: the name as typed. */
  readonly countedName?: (username: string) => string;
  /**
   * Looks a user up without a password, so that sessions follow changes. Returns undefined if the user is disabled or
   * removed. `known` is an earlier result, or only a name. With `isFresh`, no cached result may be used.
   */
  readonly find?: ((known: User, isFresh?: boolean) => MaybePromise<User | undefined>) | undefined;
  /**
   * Whether the name is taken, counting disabled users and names that differ only in letter case or Unicode form.
   * Default: whether `find` returns a user.
   */
  readonly has?: (name: string) => MaybePromise<boolean>;
  /** The names of all users who may log in. Only for a directory whose users are listed in the policy. */
  readonly names?: readonly string[];
  /** Creates a user, for registration. Resolves to undefined if the name is taken. */
  readonly add?: (login: Login, roles: readonly string[]) => Promise<User | undefined>;
  /** Undefined if the directory cannot replace a password. */
  readonly passwordWriter?: PasswordWriter | undefined;
}

/** One `type` of directory. List it in `directories/index.ts`. */
export interface DirectoryType<Config> {
  /** Validates the directory's entry in the policy, including its `type` key. */
  readonly schema: z.ZodType<Config>;
  /** Called when a policy is loaded, and again on each reload. */
  start(config: Config, context: StoreContext): Promise<Directory>;
}
