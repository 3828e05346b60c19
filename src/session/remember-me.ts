import { derived, digestOf, isSecret, newSecret, sameSecret } from '../decision/secrets.js';
import type { Entry, Store } from '../decision/store.js';
import { type Account, ownerOf, toStored } from './account.js';
import { REMEMBERED_SPACE as SPACE } from './sessions.js';

/** One browser's remembered login. Its cookie is `series.token`, and each use replaces the token. It is stored: see docs/store.md. */
interface Series {
  readonly via: string;
  readonly account: Account;
  readonly createdAt: number;
  readonly tokenDigest: string;
  /** With the token, it gives the next token and the next session's id, so parallel requests all come to the same. */
  readonly salt: string;
  readonly previous?: { readonly tokenDigest: string; readonly salt: string; readonly usedAt: number };
}

/** What a cookie turned out to be. `repeated` is the token before the current one, just after it was used. */
export interface Recalled {
  readonly key: string;
  readonly series: Series;
  readonly token: 'current' | 'repeated' | 'stale';
  readonly sessionId: string;
  readonly nextCookie: string;
  readonly endsAt: number;
  /** Puts the next token in force. Of parallel requests, one gets true. */
  rotate(): Promise<boolean>;
}

const MOST_PER_USER = 100;

export class RememberMe {
  readonly lifetime: number;
  private readonly store: Store;
  private readonly grace: number;

  constructor(store: Store, lifetime: number, grace: number) {
    this.store = store;
    this.lifetime = lifetime;
    this.grace = grace;
  }

  /** The key and the cookie of a new series, which `save` then stores. */
  prepare(via: string, account: Account): { key: string; cookie: string; save(): Promise<void> } {
    const [id, token] = [newSecret(), newSecret()];
    const key = digestOf(id);
    const save = async (): Promise<void> => {
      const others = await this.store.find(SPACE, ownerOf(via, account));
      const createdAt = (value: string): number => (JSON.parse(value) as Series).createdAt;
      others.sort((a, b) => createdAt(b.value) - createdAt(a.value));
      for (const oldest of others.slice(MOST_PER_USER - 1)) await this.store.take(SPACE, oldest.key);
      const series = { via, account, createdAt: Date.now(), tokenDigest: digestOf(token), salt: newSecret() };
      await this.store.swap(SPACE, key, undefined, this.entryOf(series));
    };
    return { key, cookie: `${id}.${token}`, save };
  }

  async recall(cookie: string | undefined): Promise<Recalled | undefined> {
    const [id, token] = cookie?.split('.') ?? [];
    if (!isSecret(id) || !isSecret(token)) return undefined;
    const key = digestOf(id);
    const value = await this.store.get(SPACE, key);
    if (value === undefined) return undefined;
    const series = JSON.parse(value) as Series;
    const { tokenDigest, previous, createdAt } = series;
    const isCurrent = sameSecret(digestOf(token), tokenDigest);
    const isRepeated =
      previous && Date.now() - previous.usedAt <= this.grace && sameSecret(digestOf(token), previous.tokenDigest);
    const { salt } = isRepeated ? previous : series;
    const next = derived(token, `token ${salt}`);
    const rotated = (): Series => ({
      ...series,
      tokenDigest: digestOf(next),
      salt: newSecret(),
      previous: { tokenDigest, salt, usedAt: Date.now() },
    });
    return {
      key,
      series,
      token: isCurrent ? 'current' : isRepeated ? 'repeated' : 'stale',
      sessionId: derived(token, `session ${salt}`),
      nextCookie: `${id}.${next}`,
      endsAt: createdAt + this.lifetime,
      rotate: async () => this.store.swap(SPACE, key, value, this.entryOf(rotated())),
    };
  }

  private entryOf(series: Series): Entry {
    return {
      value: toStored(series),
      owner: ownerOf(series.via, series.account),
      expiresAt: series.createdAt + this.lifetime,
    };
  }
}
