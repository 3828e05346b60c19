import type * as z from 'zod';
import { andThen, type Eventually, firstAnswer } from '../decision/eventually.js';
import {
  type Attempt,
  type Directory,
  type Login,
  type MechanismContext,
  Outage,
  rejected,
  unavailable,
} from '../decision/parts.js';
import { messageOf, redact } from '../decision/redact.js';
import { MAX_PASSWORD_BYTES } from '../directories/password-hash.js';
import { CONTROL_CHARACTER } from '../match/characters.js';
import { many } from '../match/one-or-many.js';
import { oneOrMore, type strict, text } from '../policy/schema-parts.js';
import { type Account, toAccount } from '../session/account.js';
import { PartlyRejected, Throttle, throttle } from '../session/throttle.js';

/** The keys of every mechanism that takes passwords. */
export const passwordKeys = { directories: oneOrMore(text), throttle: throttle.optional() };

type PasswordConfig = z.output<ReturnType<typeof strict<typeof passwordKeys>>>;

/** A mechanism's directories, in their order. */
export class Accounts {
  private readonly directories: ReadonlyMap<string, Directory>;
  private readonly throttle: Throttle | undefined;

  private constructor(directories: ReadonlyMap<string, Directory>, throttle: Throttle | undefined) {
    this.directories = directories;
    this.throttle = throttle;
  }

  static async open({ directories, throttle = true }: PasswordConfig, context: MechanismContext): Promise<Accounts> {
    const opened = await Promise.all(
      many(directories).map(async (name) => [name, await context.directory(name)] as const),
    );
    return new Accounts(
      new Map(opened),
      throttle ? new Throttle(throttle === true ? {} : throttle, context.counters) : undefined,
    );
  }

  /** The directories that cannot tell whether a user is still there. */
  get withoutFind(): string[] {
    return [...this.directories].flatMap(([name, { find }]) => (find ? [] : name));
  }

  check(login: Login, ip: string | undefined): Eventually<Attempt<Account>> {
    const fault = loginFault(login);
    if (fault) return rejected(fault);
    const verify = (): Eventually<Attempt<Account>> => this.verify(login);
    return orUnavailable(() => (this.throttle ? this.throttle.guard(login, ip, verify) : verify()));
  }

  /** The account as it is now, unless it is disabled, removed or has another password. Throws an `Outage`. */
  current(account: Account): Eventually<Account | undefined> {
    const { directory, user } = account;
    if (this.directories.get(directory)?.find === undefined)
      return this.directories.has(directory) ? account : undefined;
    return andThen(this.lookUp(directory, user), (now) =>
      now?.user.version === user.version && now?.user.name === user.name ? now : undefined,
    );
  }

  /** Throws an `Outage`. */
  named(name: string): Eventually<Account | undefined> {
    return firstAnswer([...this.directories.keys()], (directory) => this.lookUp(directory, { name }), undefined);
  }

  private lookUp(directory: string, known: Account['user']): Eventually<Account | undefined> {
    const found = this.directories.get(directory)?.find?.(known);
    const failed = (error: unknown): never => {
      throw new Outage(`${directory}: ${messageOf(error)}`);
    };
    return andThen(
      found instanceof Promise ? found.catch(failed) : found,
      (user) => user && toAccount(directory, user),
    );
  }

  /** One that is down does not stop the next, but then a refusal is no certain answer. */
  private verify(login: Login): Eventually<Attempt<Account>> {
    const reasons: string[] = [];
    const kinds = new Set<Attempt['kind']>();
    const ask = ([name, directory]: readonly [string, Directory]): Eventually<Attempt<Account> | undefined> =>
      andThen(
        orUnavailable(() => directory.verify(login)),
        (attempt) => {
          if (attempt.kind === 'accepted')
            return { kind: 'accepted', principal: toAccount(name, attempt.principal) } as const;
          kinds.add(attempt.kind);
          if (attempt.kind === 'rejected') reasons.push(`${name}: ${attempt.reason}`);
          if (attempt.kind === 'unavailable')
            reasons.push(`${name}: ${redact(messageOf(attempt.cause), secretsOf(login))}`);
          return undefined;
        },
      );
    return andThen(firstAnswer([...this.directories], ask, undefined), (accepted) => {
      const reason = reasons.join('; ');
      if (accepted || !kinds.has('unavailable')) return accepted ?? rejected(reason);
      return unavailable(kinds.has('rejected') ? new PartlyRejected(reason) : reason);
    });
  }
}

function secretsOf({ password, fields = {} }: Login): string[] {
  return [password, ...Object.values(fields)];
}

function loginFault({ username, password }: Login): string | undefined {
  if (username === '' || password === '') return 'empty user name or password';
  if (CONTROL_CHARACTER.test(username + password)) return 'control character in the user name or password';
  const tooLong = Buffer.byteLength(username) > MAX_PASSWORD_BYTES || Buffer.byteLength(password) > MAX_PASSWORD_BYTES;
  return tooLong ? `user name or password longer than ${MAX_PASSWORD_BYTES} bytes` : undefined;
}

function orUnavailable<Caller>(ask: () => Eventually<Attempt<Caller>>): Eventually<Attempt<Caller>> {
  try {
    const attempt = ask();
    return attempt instanceof Promise ? attempt.catch(unavailable) : attempt;
  } catch (error) {
    return unavailable(error);
  }
}
