import type { Store, StoreEntry } from '../contracts/store.js';
import { andThen, type MaybePromise } from '../util/maybe-promise.js';
import { deriveSecret, digestOf, newSecret, secretsEqual } from '../util/secrets.js';
import { fromStored, toStored } from './stored-records.js';

/** One token in a series. */
interface SeriesToken {
  readonly secretDigest: string;
  /** The next secret is derived from this secret and the salt, so concurrent requests all get the same next token. */
  readonly salt: string;
}

/**
 * A login whose token is replaced at each use: remember-me, or a refresh token. The field names are part of the stored
 * format: see docs/reference/store-format.md.
 */
export interface TokenSeries<Data> extends SeriesToken {
  readonly owner: string;
  readonly data: Data;
  readonly createdAt: number;
  readonly endsAt: number;
  /** The secret key for each token's checksum. The checksum distinguishes a replayed token, which ends the login, from a mistyped one. */
  readonly seal: string;
  /** Recently used tokens, oldest first, for the grace period. */
  readonly previous: readonly (SeriesToken & { readonly usedAt: number })[];
}

/** The result of looking up a rotating token. */
export interface TokenLookup<Data> {
  readonly key: string;
  readonly series: TokenSeries<Data>;
  /** A used token is `repeated` within the grace period, and `stale` after it. */
  readonly state: 'current' | 'repeated' | 'stale';
  readonly endsAt: number;
  /** The token to send to the client. */
  readonly nextToken: string;
  /** A second secret, the same for all requests that get this `nextToken`. Remember-me uses it as the session id. */
  readonly derivedSecret: string;
  /** Makes `nextToken` the current token. Among concurrent requests, exactly one gets true. */
  rotate(): Promise<boolean>;
}

export interface RotationSettings {
  readonly space: string;
  readonly lifetimeMs: number;
  /** How long a token is still accepted after its use. */
  readonly graceMs: number;
  readonly maxPerOwner: number;
  /** How long the record is kept after its last token expires, since access tokens issued with it still refer to it. */
  readonly retentionMs?: number;
}

// The series id, the secret and a checksum.
const TOKEN_PATTERN = /^([\w-]{43})([\w-]{43})[\w-]{22}$/;
const MAX_PREVIOUS_TOKENS = 16;

function tokenOf(id: string, secret: string, seal: string): string {
  return id + secret + deriveSecret(seal, secret).slice(0, 22);
}

export class RotatingTokens<Data> {
  readonly settings: RotationSettings;
  private readonly store: Store;

  constructor(store: Store, settings: RotationSettings) {
    this.store = store;
    this.settings = settings;
  }

  /** Creates the key and first token of a new series. Nothing is stored until `save` is called. */
  prepare(
    owner: string,
    data: Data,
    maxEndsAt = Number.POSITIVE_INFINITY,
  ): { key: string; token: string; save(): Promise<void> } {
    const { space, lifetimeMs, maxPerOwner } = this.settings;
    const [id, secret, seal, createdAt] = [newSecret(), newSecret(), newSecret(), Date.now()];
    const key = digestOf(id);
    const endsAt = Math.min(createdAt + lifetimeMs, maxEndsAt);
    const save = async (): Promise<void> => {
      const others = await this.store.find(space, owner);
      const creationTimes =
        others.length < maxPerOwner
          ? []
          : others.map(({ key, value }) => [key, fromStored<TokenSeries<Data>>(value)?.createdAt ?? 0] as const);
      for (const [oldest] of creationTimes.sort((a, b) => b[1] - a[1]).slice(maxPerOwner - 1)) await this.end(oldest);
      const series = {
        owner,
        data,
        createdAt,
        endsAt,
        seal,
        secretDigest: digestOf(secret),
        salt: newSecret(),
        previous: [],
      };
      await this.store.swap(space, key, undefined, this.entryOf(series));
    };
    return { key, token: tokenOf(id, secret, seal), save };
  }

  get(key: string): MaybePromise<Data | undefined> {
    const { space, lifetimeMs, retentionMs = 0 } = this.settings;
    return andThen(this.store.get(space, key), (value) => {
      const series = fromStored<TokenSeries<Data>>(value);
      return series && series.createdAt + lifetimeMs + retentionMs > Date.now() ? series.data : undefined;
    });
  }

  async end(key: string): Promise<boolean> {
    return (await this.store.take(this.settings.space, key)) !== undefined;
  }

  async lookUp(token = ''): Promise<TokenLookup<Data> | undefined> {
    const { space, lifetimeMs, graceMs } = this.settings;
    const [, id, secret] = TOKEN_PATTERN.exec(token) ?? [];
    if (id === undefined || secret === undefined) return undefined;
    const key = digestOf(id);
    const value = await this.store.get(space, key);
    const series = fromStored<TokenSeries<Data>>(value);
    if (series === undefined || !secretsEqual(token, tokenOf(id, secret, series.seal))) return undefined;

    const isPresented = ({ secretDigest }: SeriesToken): boolean => secretsEqual(digestOf(secret), secretDigest);
    const recent = series.previous.filter(({ usedAt }) => Date.now() - usedAt < graceMs);
    const repeatedIndex = recent.findIndex(isPresented);
    const tokens: readonly SeriesToken[] = repeatedIndex < 0 ? [series] : recent.slice(repeatedIndex);
    const nextSecret = tokens.reduce((previousSecret, { salt }) => deriveSecret(previousSecret, salt), secret);
    const used = { secretDigest: series.secretDigest, salt: series.salt, usedAt: Date.now() };
    const rotated = {
      ...series,
      secretDigest: digestOf(nextSecret),
      salt: newSecret(),
      previous: [...recent, used].slice(-MAX_PREVIOUS_TOKENS),
    };
    return {
      key,
      series,
      state: isPresented(series) ? 'current' : repeatedIndex < 0 ? 'stale' : 'repeated',
      // The policy's lifetime may have been shortened since the series was written.
      endsAt: Math.min(series.endsAt, series.createdAt + lifetimeMs),
      nextToken: tokenOf(id, nextSecret, series.seal),
      derivedSecret: deriveSecret(nextSecret, `companion ${tokens.at(-1)?.salt}`),
      rotate: async () => this.store.swap(space, key, value, this.entryOf(rotated)),
    };
  }

  private entryOf(series: TokenSeries<Data>): StoreEntry {
    return {
      value: toStored(series),
      owner: series.owner,
      expiresAt: series.endsAt + (this.settings.retentionMs ?? 0),
    };
  }
}
