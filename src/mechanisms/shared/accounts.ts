import { type Attempt, rejected, unavailable } from '../../contracts/attempt.js';
import type { Account, AccountGuard, Directory, Login } from '../../contracts/directory.js';
import type { Identity } from '../../contracts/identity.js';
import type { MechanismContext } from '../../contracts/mechanism.js';
import type { Store } from '../../contracts/store.js';
import { endLoginsOfRemovedUsers } from '../../session/listed-users.js';
import { toAccount } from '../../session/stored-records.js';
import { PartlyRejectedError, type Throttle, UncheckedPasswordError } from '../../session/throttle.js';
import { andThen, firstDefined, type MaybePromise, raise } from '../../util/maybe-promise.js';
import { toArray } from '../../util/one-or-many.js';
import { messageOf, redact } from '../../util/redact.js';
import { UnavailableError } from '../../util/unavailable-error.js';
import { createThrottle, malformedLoginReason, type PasswordConfig } from './password-login.js';

/** Checks passwords and finds users in a mechanism's directories, in the order that the policy lists them. */
export class Accounts {
  private readonly directories: ReadonlyMap<string, Directory>;
  private readonly throttle: Throttle | undefined;

  private constructor(directories: ReadonlyMap<string, Directory>, throttle: Throttle | undefined) {
    this.directories = directories;
    this.throttle = throttle;
  }

  static async open({ directories, throttle }: PasswordConfig, context: MechanismContext): Promise<Accounts> {
    const opened = await Promise.all(
      toArray(directories).map(async (name) => [name, await context.directory(name)] as const),
    );
    return new Accounts(new Map(opened), createThrottle(throttle, toArray(directories).join(), context));
  }

  /** Names of the directories that cannot look a user up without a password, and so cannot tell if one still exists. */
  get directoriesWithoutFind(): string[] {
    return [...this.directories].flatMap(([name, { find }]) => (find ? [] : name));
  }

  checkPassword(login: Login, ip: string | undefined): MaybePromise<Attempt<Account>> {
    const reason = malformedLoginReason(login);
    if (reason) return rejected(reason);
    const { throttle } = this;
    if (!throttle) return orUnavailable(() => this.verify(login));
    const name = this.countedNameOf(login.username);
    const guard: AccountGuard = (account, check) => throttle.guardAccount(login, ip, check, name, account);
    return orUnavailable(() => throttle.guard(login, ip, () => this.verify(login, guard), name));
  }

  async forgiveFailures(username: string, ip: string | undefined): Promise<void> {
    await this.throttle?.forgive(username, ip, this.countedNameOf(username));
  }

  private countedNameOf(username: string): string {
    let name = username;
    for (const { countedName } of this.directories.values()) name = countedName?.(name) ?? name;
    return name;
  }

  /** Checks the password of a user who is logged in, in their own directory. It is throttled as a login is. */
  confirmPassword(
    { directory, user }: Account,
    password: string,
    ip: string | undefined,
  ): MaybePromise<Attempt<unknown>> {
    const login = { username: user.name, password };
    const reason = malformedLoginReason(login);
    const own = this.directories.get(directory);
    if (reason || !own) return rejected(reason ?? `there is no directory ${directory}`);
    // One user's name may be another's login name.
    const verifyByName = (): MaybePromise<Attempt<unknown>> =>
      andThen(own.verify(login), (attempt) =>
        attempt.kind === 'accepted' && attempt.principal.name !== user.name
          ? rejected(`the password is not that of ${user.name}`)
          : attempt,
      );
    const check = async (): Promise<Attempt<unknown>> => {
      const attempt = await orUnavailable(() => own.passwordWriter?.confirm?.(user, password) ?? verifyByName());
      if (attempt.kind !== 'unavailable' || attempt.cause instanceof UncheckedPasswordError) return attempt;
      return unavailable(`${directory}: ${redact(messageOf(attempt.cause), [password])}`);
    };
    return orUnavailable(() => this.throttle?.guard(login, ip, check) ?? check());
  }

  canSetPassword(directory: string): boolean {
    return this.directories.get(directory)?.passwordWriter !== undefined;
  }

  /** The account with its new version. Undefined if the directory refuses the password. Throws an `UnavailableError`. */
  async setPassword({ directory, user }: Account, password: string, current?: string): Promise<Account | undefined> {
    try {
      const changed = await this.directories.get(directory)?.passwordWriter?.set(user, password, current);
      return changed && toAccount(directory, changed);
    } catch (error) {
      throw new UnavailableError(
        `${directory} cannot set a password: ${redact(messageOf(error), [password, current])}`,
      );
    }
  }

  /** Whether some directory can both find a user without their password and give them a new one. */
  get canReset(): boolean {
    return [...this.directories.values()].some(({ find, passwordWriter }) => find && passwordWriter);
  }

  /** The user with this login name in the first directory that can set their password. Throws an `UnavailableError`. */
  async findForReset(username: string): Promise<{ account: Account; email: string | undefined } | undefined> {
    for (const [directory, { find, passwordWriter }] of this.directories) {
      if (!passwordWriter) continue;
      try {
        const user = await (passwordWriter.findByLogin?.(username) ?? find?.({ name: username }, true));
        if (user) return { account: toAccount(directory, user), email: user.email };
      } catch (error) {
        throw new UnavailableError(`${directory}: ${redact(messageOf(error), [username])}`);
      }
    }
    return undefined;
  }

  /**
   * Reads the account again. Undefined if the user has been disabled or removed, or has changed password. Throws an
   * `UnavailableError`.
   */
  reload(account: Account, isFresh = false): MaybePromise<Account | undefined> {
    const { directory, user } = account;
    if (this.directories.get(directory)?.find === undefined)
      return this.directories.has(directory) ? account : undefined;
    return andThen(this.lookUp(directory, user, isFresh), (latest) =>
      latest?.user.version === user.version && latest?.user.name === user.name ? latest : undefined,
    );
  }

  canFindIn(directory: string): boolean {
    return this.directories.get(directory)?.find !== undefined;
  }

  /** Like `reload`, but past any cache, and also after a change of password. */
  async findAgain({ directory, user }: Account): Promise<Account | undefined> {
    const latest = await this.lookUp(directory, user, true);
    return latest?.user.name === user.name ? latest : undefined;
  }

  recheck(origin: unknown, isFresh = false): MaybePromise<Identity | undefined> {
    return andThen(this.reload(origin as Account, isFresh), (account) => account?.user);
  }

  /**
   * Run at start. Ends the logins of users whom the policy no longer lists, so that listing a user again does not
   * revive them.
   */
  async endLoginsOfUnlistedUsers(store: Store, via: string, spaces: readonly string[]): Promise<void> {
    for (const [directory, { names }] of this.directories) {
      if (names) await endLoginsOfRemovedUsers(store, { via, directory, names, spaces });
    }
  }

  get canAdd(): boolean {
    return [...this.directories.values()].some(({ add }) => add);
  }

  /**
   * Adds a user to the first writable directory. Undefined if any directory already has the name. Throws an
   * `UnavailableError`.
   */
  async add(login: Login, roles: readonly string[]): Promise<Identity | undefined> {
    for (const [directory, { has }] of this.directories) {
      if (await (has ? has(login.username) : this.lookUp(directory, { name: login.username }, true))) return undefined;
    }
    return [...this.directories.values()].find(({ add }) => add)?.add?.(login, roles);
  }

  /** Skips a directory that is down, and throws its `UnavailableError` only if no other directory has the name. */
  findByName(name: string, isFresh = true): MaybePromise<Account | undefined> {
    let failure: UnavailableError | undefined;
    const recordFailure = (error: UnavailableError): undefined => {
      failure ??= error;
    };
    const findIn = (directory: string): MaybePromise<Account | undefined> => {
      const found = this.lookUp(directory, { name }, isFresh);
      return found instanceof Promise ? found.catch(recordFailure) : found;
    };
    return andThen(
      firstDefined([...this.directories.keys()], findIn, undefined),
      (account) => account ?? (failure && raise(failure)),
    );
  }

  private lookUp(directory: string, knownUser: Account['user'], isFresh: boolean): MaybePromise<Account | undefined> {
    const found = this.directories.get(directory)?.find?.(knownUser, isFresh);
    const throwUnavailable = (error: unknown): never => {
      throw new UnavailableError(`${directory}: ${messageOf(error)}`);
    };
    return andThen(
      found instanceof Promise ? found.catch(throwUnavailable) : found,
      (user) => user && toAccount(directory, user),
    );
  }

  /** Skips a directory that is down. If no other accepts, the result is `unavailable`, since that one might have. */
  private verify(login: Login, guard?: AccountGuard): MaybePromise<Attempt<Account>> {
    const reasons: string[] = [];
    const kinds = new Set<Attempt['kind'] | 'unhashed'>();
    const verifyIn = ([name, directory]: readonly [string, Directory]): MaybePromise<Attempt<Account> | undefined> =>
      andThen(
        orUnavailable(() => directory.verify(login, guard)),
        (attempt) => {
          if (attempt.kind === 'accepted')
            return { kind: 'accepted', principal: toAccount(name, attempt.principal) } as const;
          kinds.add(attempt.kind);
          if (attempt.kind === 'unavailable' && attempt.cause instanceof UncheckedPasswordError) kinds.add('unhashed');
          if (attempt.kind === 'rejected') reasons.push(`${name}: ${attempt.reason}`);
          if (attempt.kind === 'unavailable')
            reasons.push(`${name}: ${redact(messageOf(attempt.cause), secretsOf(login))}`);
          return undefined;
        },
      );
    return andThen(firstDefined([...this.directories], verifyIn, undefined), (accepted) => {
      const reason = reasons.join('; ');
      if (accepted || !kinds.has('unavailable')) return accepted ?? rejected(reason);
      if (kinds.has('rejected')) return unavailable(new PartlyRejectedError(reason));
      return unavailable(kinds.has('unhashed') ? new UncheckedPasswordError(reason) : reason);
    });
  }
}

function secretsOf({ password, fields = {} }: Login): string[] {
  return [password, ...Object.values(fields)];
}

function orUnavailable<Caller>(check: () => MaybePromise<Attempt<Caller>>): MaybePromise<Attempt<Caller>> {
  try {
    const attempt = check();
    return attempt instanceof Promise ? attempt.catch(unavailable) : attempt;
  } catch (error) {
    return unavailable(error);
  }
}
