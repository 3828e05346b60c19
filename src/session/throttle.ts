import { setTimeout as sleep } from 'node:timers/promises';
import ipaddr from 'ipaddr.js';
import * as z from 'zod';
import { andThen, type Eventually } from '../decision/eventually.js';
import { type Attempt, type Login, Outage } from '../decision/parts.js';
import { digestOf } from '../decision/secrets.js';
import type { Store } from '../decision/store.js';
import { lifespan, strict } from '../policy/schema-parts.js';
import { parseDuration } from '../policy/values.js';

export const throttle = z.union([
  z.boolean(),
  strict({
    perAccount: z.int().min(5).optional(),
    perAddress: z.int().min(5).optional(),
    window: lifespan.optional(),
  }),
]);

const SPACE = 'failures';
const DELAY_MS = 1000;
const UNCOUNTED_MS = 5000;

interface Keys {
  /** The account and the address together, and the same for this very spelling of the name. */
  readonly pair: string;
  readonly spelled: string;
  readonly account: string;
  readonly address: string;
}

/** One subscriber has a whole /64. */
function networkOf(ip: string): string {
  return ip.includes(':') ? ipaddr.IPv6.parse(ip).parts.slice(0, 4).join(':') : ip;
}

function keysOf(username: string, ip: string | undefined): Keys {
  // A directory may take many spellings for one name. A name is hashed since it may be a mistyped password.
  const name = digestOf(
    username
      .normalize('NFKD')
      .toLowerCase()
      .replace(/[\s\p{M}\p{Cf}]/gu, ''),
  );
  const network = ip === undefined ? 'unknown' : networkOf(ip);
  return {
    pair: `pair ${name} ${network}`,
    spelled: `spelled ${digestOf(username)} ${network}`,
    account: `account ${name}`,
    address: `address ${network}`,
  };
}

/** Counts failed passwords, whether or not their user exists. */
export class Throttle {
  private readonly store: () => Store;
  private readonly perAccount: number;
  private readonly perAddress: number;
  private readonly window: number;
  /** For each pair, the passwords being tried: parallel guesses must not outrun their count. */
  private readonly underWay = new Map<string, string[]>();
  /** Guesses that cannot be counted are not taken. */
  private uncountedUntil = 0;

  constructor(config: Exclude<z.output<typeof throttle>, boolean>, store: () => Store) {
    this.store = store;
    this.perAccount = config.perAccount ?? 10;
    this.perAddress = config.perAddress ?? 100;
    this.window = parseDuration(config.window ?? '15m');
  }

  /** Throws an `Outage` when the store is down. */
  guard<Caller>(
    login: Login,
    ip: string | undefined,
    verify: () => Eventually<Attempt<Caller>>,
  ): Eventually<Attempt<Caller>> {
    if (Date.now() < this.uncountedUntil) throw new Outage('failed passwords cannot be counted');
    const keys = keysOf(login.username, ip);
    const read = [keys.pair, keys.address, keys.account].map((key) => this.store().get(SPACE, key));
    return andThen(read.some((count) => count instanceof Promise) ? Promise.all(read) : read, (counts) => {
      const [pair = 0, address = 0, account = 0] = counts.map((count) => Number(count ?? 0));
      const others = new Set(this.underWay.get(keys.pair)?.filter((password) => password !== login.password)).size;
      // Without an address, a block would let a stranger lock the user out.
      if (ip !== undefined && address >= this.perAddress) return this.blocked(keys.address, 'from this address');
      if (ip !== undefined && pair + others >= this.perAccount)
        return this.blocked(keys.pair, 'for this account from this address');
      // Right or wrong, or the wait would tell which it is.
      const attempt = account >= 2 * this.perAccount ? sleep(DELAY_MS).then(verify) : verify();
      if (!(attempt instanceof Promise) && attempt.kind === 'accepted' && pair === 0) return attempt;
      return this.count(attempt, keys, login.password, pair > 0);
    });
  }

  private async count<Caller>(
    pending: Eventually<Attempt<Caller>>,
    keys: Keys,
    password: string,
    hasFailed: boolean,
  ): Promise<Attempt<Caller>> {
    const passwords = this.underWay.get(keys.pair) ?? [];
    this.underWay.set(keys.pair, passwords);
    passwords.push(password);
    try {
      const attempt = await pending;
      if (attempt.kind === 'accepted' && hasFailed) await this.forgive(keys);
      // Where one directory is down, another may still have said no.
      if (attempt.kind === 'rejected' || (attempt.kind === 'unavailable' && attempt.cause instanceof PartlyRejected))
        await this.fail(keys);
      return attempt;
    } finally {
      passwords.splice(passwords.indexOf(password), 1);
      if (passwords.length === 0) this.underWay.delete(keys.pair);
    }
  }

  private async fail(keys: Keys): Promise<void> {
    try {
      for (const key of Object.values(keys)) await this.store().increment(SPACE, key, 1, Date.now() + this.window);
    } catch (error) {
      this.uncountedUntil = Date.now() + UNCOUNTED_MS;
      throw error;
    }
  }

  /** Only those of this spelling: `Ann` may be another user than `ann`. */
  private async forgive({ pair, spelled }: Keys): Promise<void> {
    if ((await this.store().get(SPACE, spelled)) === undefined) return;
    const own = Number((await this.store().take(SPACE, spelled)) ?? 0);
    await this.store().increment(SPACE, pair, -own, Date.now());
  }

  private async blocked(key: string, whose: string): Promise<Attempt<never>> {
    const { expiresAt } = await this.store().increment(SPACE, key, 0, Date.now());
    const retryAfter = Math.max(Math.ceil((expiresAt - Date.now()) / 1000), 1);
    return { kind: 'rejected', reason: `too many passwords have failed ${whose}`, retryAfter };
  }
}

/** A directory is down, and the password is wrong for those that are up. */
export class PartlyRejected extends Error {}
