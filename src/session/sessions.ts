import type { Account } from '../contracts/directory.js';
import type { Logger } from '../contracts/logger.js';
import type { Store, StoreEntry } from '../contracts/store.js';
import type { Authentication } from '../policy/principal.js';
import type { SessionConfig } from '../policy/schema/session.js';
import { parseDuration } from '../policy/values.js';
import { andThen, type MaybePromise } from '../util/maybe-promise.js';
import { messageOf } from '../util/redact.js';
import { digestOf, isWellFormedSecret } from '../util/secrets.js';
import { fromStored, ownerOf, toStored } from './stored-records.js';

/** A browser's login. The field names are part of the stored format: see docs/reference/store-format.md. */
export interface Session {
  /** The name of the mechanism that created the session. */
  readonly via: string;
  readonly account: Account;
  /** The user whom the account is impersonating (`actAs`). */
  readonly actingAs?: Account | undefined;
  readonly remembered: boolean;
  /** How and when the user logged in. A session of format version 1 may lack it. */
  readonly authentication?: Authentication | undefined;
  /** When the user last gave a second factor in this session. */
  readonly factorAt?: number | undefined;
  /** Another mechanism's login from which this session was created. The session ends when that login does. */
  readonly parent?: { readonly via: string; readonly origin: unknown } | undefined;
  /** The key of the remember-me series that ends together with the session. */
  readonly series?: string | undefined;
  /** The browser and address of the login, for the account page. */
  readonly device?: string | undefined;
  readonly createdAt: number;
  readonly seenAt: number;
}

export interface StoredSession {
  readonly key: string;
  readonly value: string;
  readonly session: Session;
}

export const SESSION_SPACE = 'sessions';
export const REMEMBERED_SPACE = 'remembered';
/** Holds the sign-on provider's tokens, under their session's key. */
export const PROVIDER_TOKENS_SPACE = 'provider-tokens';
const DEFAULT_MAX_PER_USER = 1000;
const MAX_REPLACE_ATTEMPTS = 5;
const MAX_TOUCH_INTERVAL_MS = 60_000;

/** For each store and user, the latest pending `start` in this process. A user's logins run one at a time. */
const pendingStarts = new WeakMap<Store, Map<string, Promise<unknown>>>();

/** The sessions in a store, each under the digest of its id. */
export class Sessions {
  readonly lifetime: number;
  private readonly store: Store;
  private readonly config: SessionConfig;
  private readonly logger: Logger;
  private readonly idleMs: number;
  private readonly pendingTouches = new Set<string>();

  constructor(store: Store, config: SessionConfig, logger: Logger) {
    this.store = store;
    this.config = config;
    this.logger = logger;
    this.idleMs = parseDuration(config.idle ?? '30m');
    this.lifetime = parseDuration(config.lifetime ?? '12h');
  }

  findById(id: string | undefined): MaybePromise<StoredSession | undefined> {
    return isWellFormedSecret(id) ? this.findByKey(digestOf(id)) : undefined;
  }

  findByKey(key: string): MaybePromise<StoredSession | undefined> {
    return andThen(this.store.get(SESSION_SPACE, key), (value) =>
      value === undefined ? undefined : this.parseUnexpired(key, value),
    );
  }

  /** Extends the idle timeout. Writes only occasionally, and the request does not wait for the write. */
  touch({ key, value, session }: StoredSession): void {
    const seenAt = Date.now();
    if (seenAt - session.seenAt < Math.min(this.idleMs / 10, MAX_TOUCH_INTERVAL_MS) || this.pendingTouches.has(key))
      return;
    this.pendingTouches.add(key);
    // Compare-and-swap, since a plain write could bring back a session that has just ended.
    (async () => this.store.swap(SESSION_SPACE, key, value, this.entryOf({ ...session, seenAt })))()
      .catch((error: unknown) => this.logger.warn({ reason: messageOf(error) }, 'cannot extend a session'))
      .finally(() => this.pendingTouches.delete(key));
  }

  /**
   * Stores a new session, or returns false if the user has too many. The session with the key `replaces` is not
   * counted.
   */
  start(id: string, session: Session, replaces?: string): Promise<boolean> {
    const owner = ownerOf(session.via, session.account.user.name);
    const queue = pendingStarts.get(this.store) ?? new Map<string, Promise<unknown>>();
    const start = (): Promise<boolean> => this.insertWithinLimit(digestOf(id), session, owner, replaces);
    const pendingStart = (queue.get(owner) ?? Promise.resolve()).then(start, start);
    pendingStarts.set(this.store, queue.set(owner, pendingStart));
    return pendingStart.finally(() => queue.get(owner) === pendingStart && queue.delete(owner));
  }

  /** Stores the session under a new id. Returns false if it has ended meanwhile. */
  async changeId({ key }: StoredSession, id: string, session: Session): Promise<boolean> {
    if ((await this.store.take(SESSION_SPACE, key)) === undefined) return false;
    return this.store.swap(SESSION_SPACE, digestOf(id), undefined, this.entryOf(session));
  }

  /** Replaces what a session knows of its user, whose name must stay the same. */
  async replaceUser(key: string, user: Account['user']): Promise<void> {
    // A swap fails if another request extends the session at the same moment.
    for (let attempts = 0; attempts < MAX_REPLACE_ATTEMPTS; attempts++) {
      const stored = await this.findByKey(key);
      if (stored === undefined) return;
      const session = { ...stored.session, account: { ...stored.session.account, user } };
      if (await this.store.swap(SESSION_SPACE, key, stored.value, this.entryOf(session))) return;
    }
    throw new Error('the session changes too often to be updated');
  }

  /** The remember-me series is removed first: if it survived a failure, it would start a new session. */
  async end({ key, session }: StoredSession): Promise<void> {
    if (session.series !== undefined) await this.store.take(REMEMBERED_SPACE, session.series);
    await this.store.take(SESSION_SPACE, key);
    await this.store.take(PROVIDER_TOKENS_SPACE, key);
  }

  /** Ends a remember-me series, and every session that was started from it. */
  async endSeries(series: string, owner: string): Promise<void> {
    await this.store.take(REMEMBERED_SPACE, series);
    for (const stored of await this.ownedBy(owner)) {
      if (stored.session.series === series) await this.store.take(SESSION_SPACE, stored.key);
    }
  }

  /** The session is written before the others are counted, so that logins in two processes cannot miss each other. */
  private async insertWithinLimit(
    key: string,
    session: Session,
    owner: string,
    replaces: string | undefined,
  ): Promise<boolean> {
    // Parallel requests with one remember-me cookie all start the same session.
    if (!(await this.store.swap(SESSION_SPACE, key, undefined, this.entryOf(session)))) return true;
    const others: StoredSession[] = [];
    for (const stored of await this.ownedBy(owner)) {
      if (stored.key === key) continue;
      const { account, series } = stored.session;
      const isOutdated =
        account.directory === session.account.directory && account.user.version !== session.account.user.version;
      if (series !== undefined && series === session.series) await this.store.take(SESSION_SPACE, stored.key);
      else if (isOutdated) await this.end(stored);
      else if (stored.key !== replaces) others.push(stored);
    }
    const excess = others.length + 1 - (this.config.maxPerUser ?? DEFAULT_MAX_PER_USER);
    if (excess > 0 && this.config.whenFull === 'refuse') {
      await this.store.take(SESSION_SPACE, key);
      return false;
    }
    others.sort((a, b) => a.session.createdAt - b.session.createdAt);
    for (const oldest of others.slice(0, Math.max(excess, 0))) await this.end(oldest);
    return true;
  }

  /** The sessions of one user of one mechanism. `ownerOf` gives the `owner`. */
  async ownedBy(owner: string): Promise<StoredSession[]> {
    return (await this.store.find(SESSION_SPACE, owner)).flatMap(
      ({ key, value }) => this.parseUnexpired(key, value) ?? [],
    );
  }

  /** Checks the expiry again, since the policy's limits may have been shortened after the session was written. */
  private parseUnexpired(key: string, value: string): StoredSession | undefined {
    const session = fromStored<Session>(value);
    return session && this.expiryOf(session) > Date.now() ? { key, value, session } : undefined;
  }

  /** When the session ends, unless it is used before. */
  expiryOf({ createdAt, seenAt }: Session): number {
    return Math.min(seenAt + this.idleMs, createdAt + this.lifetime);
  }

  private entryOf(session: Session): StoreEntry {
    return {
      value: toStored(session),
      owner: ownerOf(session.via, session.account.user.name),
      expiresAt: this.expiryOf(session),
    };
  }
}
