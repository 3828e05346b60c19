import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from '../../contracts/logger.js';
import { type Counter, FORMAT_VERSION, type Store, type StoredValue, type StoreEntry } from '../../contracts/store.js';
import { parseTimeout } from '../../policy/values.js';
import { ParseError } from '../../util/parse-error.js';
import { messageOf } from '../../util/redact.js';
import { UnavailableError } from '../../util/unavailable-error.js';
import { type Client, createClient } from './client.js';
import type { RedisConfig } from './schema.js';
import { SCRIPTS } from './scripts.js';

type Argument = string | number;
type Scripts = Record<`gatechain_${keyof typeof SCRIPTS}`, (...args: Argument[]) => Promise<unknown>>;

const MAX_CALLS = 10_000;
const FIRST_CONTACT_MS = 5000;
const RETRY_MS = 250;

/** Nothing is cached: every call goes to the server, so a login that one instance ends is ended for all. */
class RedisStore implements Store {
  private readonly client: Client & Scripts;
  private readonly prefix: string;
  private readonly logger: Logger;
  /** While set, calls fail with this reason. After each connect, it is cleared once the format version is checked. */
  private fault: Error | undefined = new Error('not connected');
  /** Raised at each connect and disconnect, so that a check begun on an earlier connection stops. */
  private contact = 0;
  private calls = 0;
  private state: 'new' | 'up' | 'down' | 'closed' = 'new';

  constructor(client: Client, prefix: string, logger: Logger) {
    for (const [name, lua] of Object.entries(SCRIPTS))
      client.defineCommand(`gatechain_${name}`, { numberOfKeys: 1, lua });
    this.client = client as Client & Scripts;
    this.prefix = prefix;
    this.logger = logger;
    client.on('ready', () => void this.resume(++this.contact));
    client.on('error', (error: Error) => {
      if (this.fault) this.fault = error;
    });
    client.on('close', () => {
      this.contact++;
      this.fault ??= new Error('the connection was lost');
      if (this.state !== 'up') return;
      this.state = 'down';
      logger.error({ reason: this.fault.message }, 'the store is out of contact');
    });
  }

  /** Waits for the first connection. Throws a `ParseError` if the server is unreachable or unusable. */
  async connect(): Promise<void> {
    this.client.connect().catch(() => undefined);
    const deadline = performance.now() + FIRST_CONTACT_MS;
    while (this.fault && !(this.fault instanceof ParseError) && performance.now() < deadline) await sleep(10);
    const { fault } = this;
    if (fault === undefined) return this.reviewServer();
    this.close();
    if (fault instanceof ParseError) throw fault;
    throw new ParseError(
      `The Redis store cannot be reached: ${messageOf(fault)}`,
      'Check store.url, its password and `ca`.',
    );
  }

  async get(space: string, key: string): Promise<string | undefined> {
    return (await this.call(() => this.client.hget(this.entries(space) + key, 'v'))) ?? undefined;
  }

  async take(space: string, key: string): Promise<string | undefined> {
    return (await this.run<string | null>('take', this.entries(space) + key, this.owners(space), key)) ?? undefined;
  }

  async swap(
    space: string,
    key: string,
    expected: string | undefined,
    { value, owner, expiresAt }: StoreEntry,
  ): Promise<boolean> {
    // The prefix lets the script tell an empty string from undefined.
    const marked = (text: string | undefined): string => (text === undefined ? '' : `=${text}`);
    const expiry = expiresAt === undefined ? ['', ''] : [Math.ceil(expiresAt - Date.now()), expiresAt];
    return (
      (await this.run(
        'swap',
        this.entries(space) + key,
        this.owners(space),
        key,
        marked(expected),
        value,
        marked(owner),
        ...expiry,
      )) === 1
    );
  }

  async increment(space: string, key: string, by: number, ifNew: number): Promise<Counter> {
    const [count, expiresAt] = await this.run<[number, string]>(
      'increment',
      this.entries(space) + key,
      by,
      Math.ceil(ifNew - Date.now()),
      ifNew,
    );
    return { count, expiresAt: Number(expiresAt) };
  }

  async find(space: string, owner: string): Promise<StoredValue[]> {
    const rows = await this.run<[string, string][]>('find', this.owners(space) + owner, this.entries(space), owner);
    return rows.map(([key, value]) => ({ key, value }));
  }

  close(): void {
    this.state = 'closed';
    this.contact++;
    this.fault = new Error('it has been closed');
    this.client.disconnect();
  }

  private entries(space: string): string {
    return `{${this.prefix}${space}}:e:`;
  }

  private owners(space: string): string {
    return `{${this.prefix}${space}}:o:`;
  }

  private run<Result>(script: keyof typeof SCRIPTS, ...args: Argument[]): Promise<Result> {
    return this.call(() => this.client[`gatechain_${script}`](...args)) as Promise<Result>;
  }

  private async call<Result>(send: () => Promise<Result>): Promise<Result> {
    if (this.fault) throw new UnavailableError(`the store is out of contact: ${this.fault.message}`);
    if (this.calls >= MAX_CALLS) throw new UnavailableError('too many calls are waiting for the store');
    this.calls++;
    try {
      return await send();
    } catch (error) {
      // The error is not kept as the cause, since it holds the command's arguments.
      throw new UnavailableError(`the store failed: ${(error as Error).message.slice(0, 120)}`);
    } finally {
      this.calls--;
    }
  }

  private async resume(contact: number): Promise<void> {
    const key = `${this.prefix}format`;
    while (contact === this.contact) {
      try {
        await this.selectDatabase();
        // Write only if the key is missing: a full server refuses every write, but can still serve logouts.
        if ((await this.client.get(key)) === null) await this.client.set(key, FORMAT_VERSION, 'NX');
        const version = await this.client.get(key);
        if (version !== String(FORMAT_VERSION))
          throw new ParseError(
            `The Redis store has format version ${version?.slice(0, 20)}, and this release reads version ${FORMAT_VERSION}. It has not been changed.`,
            'Use the newer release that wrote it, or give store.prefix another value.',
          );
        if (contact !== this.contact) return;
        if (this.state === 'down') this.logger.info({}, 'the store is back');
        this.state = 'up';
        this.fault = undefined;
        return;
      } catch (error) {
        if (contact === this.contact) this.fault = error as Error;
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

  /** Does nothing if the server refuses INFO, as some hosted servers do. */
  private async reviewServer(): Promise<void> {
    const info = await this.client.info().catch(() => '');
    const warn = (reason: string): void => this.logger.warn({ reason }, 'store');
    if (/^aof_enabled:0/m.test(info))
      warn('Redis has appendonly off: after a crash, an older snapshot would bring back logins that have ended');
    if (/^maxmemory_policy:(?!noeviction)/m.test(info))
      warn('Redis may evict users, keys and counters: set maxmemory-policy noeviction');
  }
}

export async function openRedis(config: RedisConfig, logger: Logger): Promise<Store> {
  const store = new RedisStore(
    await createClient(config, parseTimeout(config.timeout ?? '1s')),
    config.prefix ?? 'gatechain:',
    logger,
  );
  await store.connect();
  return store;
}
