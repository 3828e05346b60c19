import { setTimeout as sleep } from 'node:timers/promises';
import ipaddr from 'ipaddr.js';
import * as z from 'zod';
import type { Attempt } from '../contracts/attempt.js';
import type { Login } from '../contracts/directory.js';
import type { MechanismContext } from '../contracts/mechanism.js';
import type { Counter, Store } from '../contracts/store.js';
import { secondsUntil } from '../pipeline/responses/refusals.js';
import { lifespan, strictObject } from '../policy/schema/builders.js';
import { parseDuration } from '../policy/values.js';
import { andThen, type MaybePromise } from '../util/maybe-promise.js';
import { digestOf } from '../util/secrets.js';
import { UnavailableError } from '../util/unavailable-error.js';

export const throttleSchema = z.union([
  z.boolean(),
  strictObject({
    perAccount: z.int().min(5).optional(),
    perAddress: z.int().min(5).optional(),
    window: lifespan.optional(),
  }),
]);

/**
 * One directory has rejected the password and another is unavailable. The attempt is *unavailable*, but it still tells
 * the caller something about the guess, so it counts as a failure.
 */
export class PartlyRejectedError extends Error {}
/**
 * The password is not in the cache of matches, and the hashing queue is full. A cached right password would have been
 * accepted, so this counts as a failure too.
 */
export class UncheckedPasswordError extends Error {}

/**
 * The realm of OAuth clients. They are counted apart from users, and failures from other addresses never delay them,
 * since other services wait on them.
 */
export const CLIENT_REALM = ':clients';

const SPACE = 'failures';
const DELAY_MS = 1000;
const STORE_FAILURE_PAUSE_MS = 5000;
const TOO_MANY_AT_ONCE: Attempt<never> = {
  kind: 'rejected',
  reason: 'too many passwords are being tried at once',
  retryAfter: 1,
};

interface CounterKeys {
  /** The folded user name together with the client's network. */
  readonly pair: string;
  /** Like `pair`, but for exactly this account: its realm, spelling and extra fields, such as a tenant. */
  readonly exact: string;
  /** The folded user name, from any address. */
  readonly account: string;
  /** The client's network, for any user name. Left out where the attempt is already counted for it. */
  readonly address?: string;
}

/** An IPv4 address itself, or the /64 of an IPv6 address, since one subscriber has a whole /64. */
export function networkOf(ip = 'unknown'): string {
  return ip.includes(':') ? ipaddr.IPv6.parse(ip).parts.slice(0, 4).join(':') : ip;
}

/** A directory may accept many spellings of one name. */
function foldName(name: string): string {
  return name
    .normalize('NFKD')
    .toLowerCase()
    .replace(/[\s\p{M}\p{Cf}]/gu, '');
}

/** Limits password guessing, by counting failures whether or not the user exists. */
export class Throttle {
  private readonly context: MechanismContext;
  private readonly realm: string;
  private readonly perAccount: number;
  private readonly perAddress: number;
  private readonly windowMs: number;
  /** The guesses in progress for each `pair` and `address` key, so that concurrent guesses cannot exceed the limits. */
  private readonly guessesInProgress = new Map<string, Map<string, number>>();
  /** After a failure could not be counted, no password is checked until this time. */
  private pausedUntil = 0;
  private hasWarned = false;

  /** `realm` is the same for mechanisms that have the same users. */
  constructor(config: Exclude<z.output<typeof throttleSchema>, boolean>, realm: string, context: MechanismContext) {
    this.context = context;
    this.realm = realm;
    this.perAccount = config.perAccount ?? 10;
    this.perAddress = config.perAddress ?? 100;
    this.windowMs = parseDuration(config.window ?? '15m');
  }

  private get store(): Store {
    return this.context.counterStore();
  }

  /**
   * Runs `verify` unless a limit is reached, and counts its result under `name`. Throws an `UnavailableError` if the
   * store is down.
   */
  guard<Caller>(
    login: Login,
    ip: string | undefined,
    verify: () => MaybePromise<Attempt<Caller>>,
    name = login.username,
  ): MaybePromise<Attempt<Caller>> {
    return this.guardKeys(this.keysOf(login, ip, name), login, ip, verify);
  }

  /** Within a `guard` for `name`, also applies the limit of the `account` that a directory has found for that name. */
  guardAccount<Caller>(
    login: Login,
    ip: string | undefined,
    verify: () => MaybePromise<Attempt<Caller>>,
    name: string,
    account: string,
  ): MaybePromise<Attempt<Caller>> {
    if (foldName(account) === foldName(name)) return verify();
    const { address: _address, ...keys } = this.keysOf(login, ip, account);
    return this.guardKeys({ ...keys, exact: `${keys.exact} ${digestOf(account)}` }, login, ip, verify);
  }

  /** Forgives the failures that a right password for this `username` would. */
  forgive(username: string, ip: string | undefined, name: string): Promise<void> {
    return this.clearFailures(this.keysOf({ username, password: '' }, ip, name));
  }

  private guardKeys<Caller>(
    keys: CounterKeys,
    login: Login,
    ip: string | undefined,
    verify: () => MaybePromise<Attempt<Caller>>,
  ): MaybePromise<Attempt<Caller>> {
    if (Date.now() < this.pausedUntil) throw new UnavailableError('failed passwords cannot be counted');
    if (ip === undefined) this.warnOfUnknownAddress();
    const guess = `${keys.exact} ${login.password}`;
    // Without an address nobody is blocked, since a stranger could then lock the user out.
    const reads = (ip === undefined ? [keys.account] : [keys.account, keys.pair, keys.address]).map((key) =>
      key === undefined ? undefined : this.store.increment(SPACE, key, 0, 0),
    );
    return andThen(reads.some((count) => count instanceof Promise) ? Promise.all(reads) : reads, (counts) => {
      const [account = 0, pair = 0, address = 0] = counts.map((counter) => (counter as Counter | undefined)?.count);
      if (keys.address && address >= this.perAddress) return this.rejectAsBlocked(keys.address, 'from this address');
      if (pair >= this.perAccount) return this.rejectAsBlocked(keys.pair, 'for this account from this address');
      if (pair + this.otherGuesses(keys.pair, guess) >= this.perAccount) return TOO_MANY_AT_ONCE;
      if (ip !== undefined && keys.address && address + this.otherGuesses(keys.address, guess) >= this.perAddress)
        return TOO_MANY_AT_ONCE;
      // The delay applies to a right password too. Otherwise its absence would reveal the result early.
      const attempt =
        account >= 2 * this.perAccount && this.realm !== CLIENT_REALM ? sleep(DELAY_MS).then(verify) : verify();
      if (!(attempt instanceof Promise) && attempt.kind === 'accepted' && pair === 0) return attempt;
      return this.recordAttempt(attempt, keys, guess, pair > 0);
    });
  }

  private keysOf({ username, fields }: Login, ip: string | undefined, countedName: string): CounterKeys {
    // The name is hashed since it may be a misplaced password.
    const name = digestOf(foldName(countedName));
    const network = networkOf(ip) + (this.realm === CLIENT_REALM ? CLIENT_REALM : '');
    return {
      pair: `pair ${name} ${network}`,
      exact: `exact ${digestOf(JSON.stringify([this.realm, username, Object.values(fields ?? {})]))} ${network}`,
      account: `account ${name}${this.realm === CLIENT_REALM ? CLIENT_REALM : ''}`,
      address: `address ${network}`,
    };
  }

  private otherGuesses(key: string, guess: string): number {
    const guesses = this.guessesInProgress.get(key);
    return guesses === undefined ? 0 : guesses.size - Number(guesses.has(guess));
  }

  private trackGuess({ pair, address }: CounterKeys, guess: string, change: 1 | -1): void {
    for (const key of address ? [pair, address] : [pair]) {
      const guesses = this.guessesInProgress.get(key) ?? new Map<string, number>();
      guesses.set(guess, (guesses.get(guess) ?? 0) + change);
      if (guesses.get(guess) === 0) guesses.delete(guess);
      if (guesses.size === 0) this.guessesInProgress.delete(key);
      else this.guessesInProgress.set(key, guesses);
    }
  }

  private async recordAttempt<Caller>(
    pending: MaybePromise<Attempt<Caller>>,
    keys: CounterKeys,
    guess: string,
    hasEarlierFailures: boolean,
  ): Promise<Attempt<Caller>> {
    this.trackGuess(keys, guess, 1);
    try {
      const attempt = await pending;
      const cause = attempt.kind === 'unavailable' && attempt.cause;
      if (attempt.kind === 'accepted' && hasEarlierFailures) await this.clearFailures(keys);
      if (attempt.kind === 'rejected' || cause instanceof PartlyRejectedError)
        await this.countFailure(Object.values(keys));
      // Not counted for the address: a rush of honest logins must not block a whole office.
      if (cause instanceof UncheckedPasswordError) await this.countFailure([keys.pair, keys.exact, keys.account]);
      return attempt;
    } finally {
      this.trackGuess(keys, guess, -1);
    }
  }

  private async countFailure(keys: readonly string[]): Promise<void> {
    try {
      for (const key of keys) await this.store.increment(SPACE, key, 1, Date.now() + this.windowMs);
    } catch (error) {
      this.pausedUntil = Date.now() + STORE_FAILURE_PAUSE_MS;
      throw error;
    }
  }

  /**
   * Subtracts only this exact account's failures: `Ann`, or another tenant's `ann`, may be a different user than `ann`.
   */
  private async clearFailures({ pair, exact }: CounterKeys): Promise<void> {
    if ((await this.store.get(SPACE, exact)) === undefined) return;
    await this.store.increment(SPACE, pair, -Number((await this.store.take(SPACE, exact)) ?? 0), Date.now());
  }

  private async rejectAsBlocked(key: string, scope: string): Promise<Attempt<never>> {
    const { expiresAt } = await this.store.increment(SPACE, key, 0, Date.now());
    return { kind: 'rejected', reason: `too many passwords have failed ${scope}`, retryAfter: secondsUntil(expiresAt) };
  }

  private warnOfUnknownAddress(): void {
    const reason =
      "the client's address is not known, so failed passwords are slowed but never blocked; see `connection` and `trustedProxies`";
    if (!this.hasWarned) this.context.logger.warn({ mechanism: this.context.name, reason }, 'throttle');
    this.hasWarned = true;
  }
}
