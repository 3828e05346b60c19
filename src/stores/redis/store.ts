import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from '../../contracts/logger.js';
import { type Counter, FORMAT_VERSION, type Store, type StoredValue, type StoreEntry } from '../../contracts/store.js';
import { parseTimeout } from '../../policy/values.js';
import { ParseError } from '../../util/parse-error.js';
import { messageOf } from '../../util/redact.js';
import { newSecret } from '../../util/secrets.js';
import { UnavailableError } from '../../util/unavailable-error.js';
import { DamagedStoreError } from '../maintenance.js';
import { batchWrites, type Client, createClient } from './client.js';
import type { RedisConfig } from './schema.js';
import { SCRIPTS } from './scripts.js';

type Argument = string | number;
type Scripts = Record<`gatechain_${keyof typeof SCRIPTS}`, (...args: Argument[]) => Promise<unknown>>;

type Inspection = [state: 'sound' | 'gone' | 'malformed' | 'unlisted', value?: string, expiry?: string, owner?: string];

/** Only a gate marks a new store with its format version, and only a restore opens an incomplete one. */
type Purpose = 'serve' | 'read' | 'restore';

/** Stands in place of the format version until a restore is complete. */
export const RESTORING = 'restoring';
const MAX_PENDING_CALLS = 10_000;
const CONNECT_TIMEOUT_MS = 5000;
const RETRY_MS = 250;
const DEFAULT_MAX_COUNTERS = 100_000;
// The counters of all spaces, shared ones included, then take about a quarter of `maxmemory` at most.
const MAXMEMORY_BYTES_PER_COUNTER = 10_000;
const WARNING_INTERVAL_MS = 60_000;

function defaultMaxCounters(info: string): number {
  const maxmemory = Number(/^maxmemory:(\d+)/m.exec(info)?.[1]) || Infinity;
  return Math.min(Math.ceil(maxmemory / MAXMEMORY_BYTES_PER_COUNTER), DEFAULT_MAX_COUNTERS);
}

/** Nothing is cached: every call goes to the server, so a login that one instance ends is ended for all. */
export class RedisStore implements Store {
  readonly client: Client & Scripts;
  readonly prefix: string;
  readonly formatKey: string;
  /** `gatechain/PREFIX/ID`, by which a restore finds the other programs that use this store. */
  readonly connectionName: string;
  private readonly purpose: Purpose;
  private readonly logger: Logger;
  /** While set, calls fail with this reason. After each connect, it is cleared once the format version is checked. */
  private failure: Error | undefined = new Error('not connected');
  /** Raised at each connect and disconnect, so that a check begun on an earlier connection stops. */
  private connectionId = 0;
  private pendingCalls = 0;
  private maxCounters = DEFAULT_MAX_COUNTERS;
  private readonly salt = newSecret();
  private nextWarningAt = 0;
  private state: 'new' | 'up' | 'down' | 'closed' = 'new';

  constructor(client: Client, prefix: string, connectionName: string, logger: Logger, purpose: Purpose) {
    for (const [name, lua] of Object.entries(SCRIPTS))
      client.defineCommand(`gatechain_${name}`, { numberOfKeys: 1, lua });
    this.client = client as Client & Scripts;
    this.prefix = prefix;
    this.formatKey = `${prefix}format`;
    this.connectionName = connectionName;
    this.purpose = purpose;
    this.logger = logger;
    client.on('ready', () => void this.verifyConnection(++this.connectionId));
    client.on('error', (error: Error) => {
      if (this.failure) this.failure = error;
    });
    client.on('close', () => {
      this.connectionId++;
      this.failure ??= new Error('the connection was lost');
      if (this.state !== 'up') return;
      this.state = 'down';
      logger.error({ reason: this.failure.message }, 'the store is out of contact');
    });
    // ioredis 5 stops retrying if Sentinel announces a new master while the client is asking for it.
    client.on('end', () => {
      setTimeout(() => this.state === 'closed' || client.connect().catch(() => undefined), RETRY_MS).unref();
    });
  }

  /** Waits for the first connection. Throws a `ParseError` if the server is unreachable or unusable. */
  async connect(maxCounters: number | undefined): Promise<void> {
    this.client.connect().catch(() => undefined);
    const deadline = performance.now() + CONNECT_TIMEOUT_MS;
    while (this.failure && !(this.failure instanceof ParseError) && performance.now() < deadline) await sleep(10);
    const { failure } = this;
    if (failure === undefined) {
      // Some hosted servers refuse INFO.
      const info = await this.client.info().catch(() => '');
      this.maxCounters = maxCounters ?? defaultMaxCounters(info);
      return this.warnOfUnsafeSettings(info);
    }
    this.close();
    if (failure instanceof ParseError) throw failure;
    throw new ParseError(
      `The Redis store cannot be reached: ${messageOf(failure)}`,
      'Check store.url, its password and `ca`. With TLS, each certificate must be for a host in store.url, or for its own address.',
    );
  }

  async get(space: string, key: string): Promise<string | undefined> {
    return (await this.call(() => this.client.hget(this.entryPrefix(space) + key, 'v'))) ?? undefined;
  }

  async take(space: string, key: string): Promise<string | undefined> {
    return (
      (await this.runScript<string | null>('take', this.entryPrefix(space) + key, this.ownerPrefix(space), key)) ??
      undefined
    );
  }

  async swap(
    space: string,
    key: string,
    expected: string | undefined,
    { value, owner, expiresAt }: StoreEntry,
  ): Promise<boolean> {
    // The prefix lets the script tell an empty string from undefined.
    const encodeOptional = (text: string | undefined): string => (text === undefined ? '' : `=${text}`);
    const expiry = expiresAt === undefined ? ['', ''] : [Math.ceil(expiresAt - Date.now()), expiresAt];
    return (
      (await this.runScript(
        'swap',
        this.entryPrefix(space) + key,
        this.ownerPrefix(space),
        key,
        encodeOptional(expected),
        value,
        encodeOptional(owner),
        ...expiry,
      )) === 1
    );
  }

  async increment(space: string, key: string, by: number, expiryIfNew: number): Promise<Counter> {
    const [count, expiresAt, isFull] = await this.runScript<[number, string, 0 | 1]>(
      'increment',
      this.entryPrefix(space) + key,
      by,
      Math.ceil(expiryIfNew - Date.now()),
      expiryIfNew,
      this.entryPrefix(space),
      key,
      `{${this.prefix}${space}}:counters`,
      this.maxCounters,
      this.salt,
    );
    if (isFull) this.warnOfSharedCounters(space);
    return { count, expiresAt: Number(expiresAt) };
  }

  async find(space: string, owner: string): Promise<StoredValue[]> {
    const rows = await this.runScript<[string, string][]>(
      'find',
      this.ownerPrefix(space) + owner,
      this.entryPrefix(space),
      owner,
    );
    return rows.map(([key, value]) => ({ key, value }));
  }

  /** All fields of an entry, and whether it is as the other scripts leave it. */
  inspect(space: string, key: string): Promise<Inspection> {
    return this.runScript('inspect', this.entryPrefix(space) + key, this.ownerPrefix(space), key);
  }

  close(): void {
    this.state = 'closed';
    this.connectionId++;
    this.failure = new Error('it has been closed');
    this.client.disconnect();
  }

  private entryPrefix(space: string): string {
    return `{${this.prefix}${space}}:e:`;
  }

  private ownerPrefix(space: string): string {
    return `{${this.prefix}${space}}:o:`;
  }

  private runScript<Result>(script: keyof typeof SCRIPTS, ...args: Argument[]): Promise<Result> {
    return this.call(() => this.client[`gatechain_${script}`](...args)) as Promise<Result>;
  }

  private async call<Result>(send: () => Promise<Result>): Promise<Result> {
    if (this.failure) throw new UnavailableError(`the store is out of contact: ${this.failure.message}`);
    if (this.pendingCalls >= MAX_PENDING_CALLS) throw new UnavailableError('too many calls are waiting for the store');
    this.pendingCalls++;
    try {
      batchWrites(this.client);
      return await send();
    } catch (error) {
      // The error is not kept as the cause, since it holds the command's arguments.
      throw new UnavailableError(`the store failed: ${(error as Error).message.slice(0, 120)}`);
    } finally {
      this.pendingCalls--;
    }
  }

  private async verifyConnection(connectionId: number): Promise<void> {
    const key = this.formatKey;
    while (connectionId === this.connectionId) {
      try {
        await this.selectDatabase();
        // Write only if the key is missing: a full server refuses every write, but can still serve logouts.
        if (this.purpose === 'serve' && (await this.client.get(key)) === null)
          await this.client.set(key, FORMAT_VERSION, 'NX');
        const version = (await this.client.get(key)) ?? String(FORMAT_VERSION);
        if (version === RESTORING && this.purpose !== 'restore')
          throw new DamagedStoreError(
            'The Redis store is incomplete: a restore is running, or has stopped part way.',
            'Wait for it to end, or run `gatechain store restore FILE --replace` again.',
          );
        if (version !== String(FORMAT_VERSION) && version !== RESTORING)
          throw new ParseError(
            `The Redis store has format version ${version.slice(0, 20)}, and this release reads version ${FORMAT_VERSION}. It has not been changed.`,
            'Use the newer release that wrote it, or give store.prefix another value.',
          );
        if (connectionId !== this.connectionId) return;
        if (this.state === 'down') this.logger.info({}, 'the store is back');
        this.state = 'up';
        this.failure = undefined;
        return;
      } catch (error) {
        if (connectionId === this.connectionId) this.failure = error as Error;
        await sleep(RETRY_MS, undefined, { ref: false });
      }
    }
  }

  /** If SELECT fails, ioredis silently stays in database 0, which may be another gate's. */
  private async selectDatabase(): Promise<void> {
    const { db } = this.client.options as { db?: number };
    if (!db) return;
    await this.client.select(db).catch((error: Error) => {
      if (error.name !== 'ReplyError') throw error;
      throw new ParseError(`Redis has no database ${db}.`, 'Correct store.url, or keep gates apart with store.prefix.');
    });
  }

  private warnOfSharedCounters(space: string): void {
    if (performance.now() < this.nextWarningAt) return;
    this.nextWarningAt = performance.now() + WARNING_INTERVAL_MS;
    const reason = `Redis holds ${this.maxCounters} counters of ${space}, so further callers share counters and may reach a limit early; unless this is a flood, raise store.maxCounters`;
    this.logger.warn({ reason }, 'store');
  }

  private warnOfUnsafeSettings(info: string): void {
    const warn = (reason: string): void => this.logger.warn({ reason }, 'store');
    if (/^aof_enabled:0/m.test(info))
      warn('Redis has appendonly off: after a crash, an older snapshot would bring back logins that have ended');
    if (/^maxmemory_policy:(?!noeviction)/m.test(info))
      warn('Redis may evict users, keys and counters: set maxmemory-policy noeviction');
  }
}

export async function openRedis(config: RedisConfig, logger: Logger, purpose: Purpose = 'serve'): Promise<RedisStore> {
  const { prefix = 'gatechain:', timeout = '1s' } = config;
  const name = `gatechain/${encodeURIComponent(prefix)}/${randomUUID()}`;
  const store = new RedisStore(await createClient(config, parseTimeout(timeout), name), prefix, name, logger, purpose);
  await store.connect(config.maxCounters);
  return store;
}
