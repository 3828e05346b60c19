import { statSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type Database from 'libsql';
import type { Logger } from '../../contracts/logger.js';
import type { StoredValue, StoreEntry } from '../../contracts/store.js';
import type { MaybePromise } from '../../util/maybe-promise.js';
import { messageOf } from '../../util/redact.js';
import { retryWhenLocked } from '../../util/retry-when-locked.js';
import { UnavailableError } from '../../util/unavailable-error.js';
import type { LocalTable } from '../local-table.js';
import { inTransaction } from './database.js';

const SWEEP_MS = 60_000;
const CHECK_FILE_MS = 500;
const SWEEP_BATCH_SIZE = 500;
const NOT_EXPIRED = '(expires_at IS NULL OR expires_at > ?)';

// No statement uses RETURNING: libsql does not run such a statement to its end, and its write can be lost.
const STATEMENTS = {
  read: `SELECT value, expires_at FROM entries WHERE space = ? AND key = ? AND ${NOT_EXPIRED}`,
  findByOwner: `SELECT key, value FROM entries INDEXED BY entries_by_owner WHERE space = ? AND owner = ? AND ${NOT_EXPIRED}`,
  write: 'INSERT OR REPLACE INTO entries VALUES (?, ?, ?, ?, ?)',
  remove: 'DELETE FROM entries WHERE space = ? AND key = ?',
  expired: `SELECT space, key FROM entries WHERE expires_at <= ? LIMIT ${SWEEP_BATCH_SIZE}`,
} as const;

type Statement = Database.Statement<unknown[]>;

function throwUnavailable(error: unknown): never {
  throw new UnavailableError(`the store failed: ${messageOf(error)}`);
}

export class SqliteTable implements LocalTable {
  private readonly database: Database.Database;
  private readonly prepared = new Map<keyof typeof STATEMENTS, Statement>();
  private readonly sweeper: NodeJS.Timeout;
  private readonly path: string;
  private readonly inode: number;
  private checkedAt = 0;
  private isClosed = false;

  constructor(database: Database.Database, path: string, logger: Logger) {
    this.path = path;
    this.inode = statSync(path).ino;
    this.database = database;
    const sweep = (): void =>
      void this.sweep().catch(
        (error: unknown) => this.isClosed || logger.warn({ reason: messageOf(error) }, 'cannot sweep'),
      );
    this.sweeper = setInterval(sweep, SWEEP_MS).unref();
    sweep();
  }

  read(space: string, key: string): StoreEntry | undefined {
    const row = this.statement('read').get([space, key, Date.now()]) as [string, number | null] | undefined;
    return row && { value: row[0], expiresAt: row[1] ?? undefined };
  }

  write(space: string, key: string, { value, owner, expiresAt }: StoreEntry): void {
    this.statement('write').run([space, key, value, owner ?? null, expiresAt ?? null]);
  }

  remove(space: string, key: string): void {
    this.statement('remove').run([space, key]);
  }

  findByOwner(space: string, owner: string): StoredValue[] {
    const rows = this.statement('findByOwner').all([space, owner, Date.now()]) as [string, string][];
    return rows.map(([key, value]) => ({ key, value }));
  }

  run<Result>(mode: Parameters<LocalTable['run']>[0], work: () => Result): MaybePromise<Result> {
    const attempt = (): Result => {
      // Using a closed database would make libsql abort the process.
      if (this.isClosed) throw new Error('it has been closed');
      if (mode !== 'reading' || performance.now() - this.checkedAt > CHECK_FILE_MS) this.checkFile();
      try {
        if (mode === 'reading') return work();
        this.database.exec(`PRAGMA synchronous = ${mode === 'writing' ? 'FULL' : 'NORMAL'}`);
        return inTransaction(this.database, work);
      } catch (error) {
        this.prepared.clear();
        throw error;
      }
    };
    try {
      const result = retryWhenLocked(attempt);
      return result instanceof Promise ? result.catch(throwUnavailable) : result;
    } catch (error) {
      return throwUnavailable(error);
    }
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    clearInterval(this.sweeper);
    this.prepared.clear();
    try {
      // libsql keeps the connection until garbage collection, so SQLite's checkpoint at close may never run.
      this.database.exec('PRAGMA wal_checkpoint(TRUNCATE)');
    } finally {
      this.database.close();
    }
  }

  /**
   * After the file is replaced, this process would keep using the old one while the CLI commands changed the new one.
   */
  private checkFile(): void {
    if (statSync(this.path, { throwIfNoEntry: false })?.ino !== this.inode)
      throw new Error('its file has been moved or replaced; restart the gate');
    this.checkedAt = performance.now();
  }

  private statement(name: keyof typeof STATEMENTS): Statement {
    let statement = this.prepared.get(name);
    if (statement === undefined) {
      statement = this.database.prepare<unknown[]>(STATEMENTS[name]);
      this.prepared.set(name, STATEMENTS[name].startsWith('SELECT') ? statement.raw() : statement);
    }
    return statement;
  }

  private async sweep(): Promise<void> {
    const expired = (): [string, string][] => this.statement('expired').all([Date.now()]) as [string, string][];
    while ((await this.run('reading', expired)).length > 0) {
      await this.run('counting', () => {
        for (const [space, key] of expired()) this.remove(space, key);
      });
      await nextTurn();
    }
  }
}
