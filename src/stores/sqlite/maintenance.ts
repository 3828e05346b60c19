import { chownSync, existsSync, realpathSync, renameSync, rmSync, statSync } from 'node:fs';
import type Database from 'libsql';
import { ParseError } from '../../util/parse-error.js';
import { messageOf } from '../../util/redact.js';
import { retryWhenLocked } from '../../util/retry-when-locked.js';
import {
  DamagedStoreError,
  noStoreError,
  notEmptyError,
  RESTORE_ADVICE,
  type StoreMaintenance,
  type StoreRecord,
} from '../maintenance.js';
import { openDatabase } from './database.js';

type Row = [space: string, key: string, value: string, owner: string | null, expiresAt: number | null];

const UNEXPIRED = 'SELECT space, key, value, owner, expires_at FROM entries WHERE expires_at IS NULL OR expires_at > ?';
const LOG_SUFFIXES = ['-wal', '-shm'];

async function* read(path: string): AsyncGenerator<StoreRecord> {
  if (!existsSync(path)) throw noStoreError(`at ${path}`);
  // Opening it would make a new store of it, and delete its -wal file.
  if (statSync(path).size === 0) throw new DamagedStoreError(`The store ${path} is a file of 0 bytes.`, RESTORE_ADVICE);
  const database = await openDatabase(path, { checkIndexes: true });
  try {
    // One statement reads one snapshot, and holds up no writer.
    const rows = database.prepare(UNEXPIRED).raw().iterate([Date.now()]) as Iterable<Row>;
    for (const [space, key, value, owner, expiresAt] of rows)
      yield { space, key, value, owner: owner ?? undefined, expiresAt: expiresAt ?? undefined };
  } finally {
    database.close();
  }
}

/** One transaction, so that a failure changes nothing, and SQLite keeps the file and its write-ahead log in step. */
async function fill(database: Database.Database, records: AsyncIterable<StoreRecord>, replace: boolean): Promise<void> {
  try {
    database.exec('PRAGMA synchronous = FULL');
    await retryWhenLocked(() => database.exec('BEGIN IMMEDIATE'));
    if (!replace && database.prepare(`${UNEXPIRED} LIMIT 1`).all([Date.now()]).length > 0) throw notEmptyError();
    database.exec('DELETE FROM entries');
    const insert = database.prepare('INSERT OR REPLACE INTO entries VALUES (?, ?, ?, ?, ?)');
    for await (const { space, key, value, owner, expiresAt } of records)
      insert.run([space, key, value, owner ?? null, expiresAt ?? null]);
    database.exec('COMMIT');
  } catch (error) {
    if (database.inTransaction) database.exec('ROLLBACK');
    throw error;
  }
}

/** libsql does not checkpoint at close, and the file alone should hold what was restored. */
function checkpoint(database: Database.Database): void {
  database.exec('PRAGMA wal_checkpoint(TRUNCATE)');
}

/**
 * The damaged file stays until the new one is whole, so that no gate starts on an empty store after a restore that
 * failed or was interrupted. Gives the path at which the damaged file is kept.
 */
async function replaceDamaged(path: string, records: AsyncIterable<StoreRecord>): Promise<string> {
  const [newPath, movedTo] = [`${path}.restoring-${Date.now()}`, `${path}.damaged-${Date.now()}`];
  try {
    const database = await openDatabase(newPath);
    try {
      await fill(database, records, true);
      checkpoint(database);
    } finally {
      database.close();
    }
    // After a restore by root, the gate's user must still be able to open the store.
    const { uid, gid } = statSync(path);
    if (process.getuid?.() === 0) chownSync(newPath, uid, gid);
    for (const suffix of [...LOG_SUFFIXES, ''])
      if (existsSync(path + suffix)) renameSync(path + suffix, movedTo + suffix);
    renameSync(newPath, path);
    return movedTo;
  } finally {
    for (const suffix of [...LOG_SUFFIXES, '']) rmSync(newPath + suffix, { force: true });
  }
}

async function restore(
  path: string,
  records: AsyncIterable<StoreRecord>,
  replace: boolean,
): Promise<string | undefined> {
  // These belong to a file that is gone. A gate that still has them open must not share them with the new one.
  if (!existsSync(path)) for (const suffix of LOG_SUFFIXES) rmSync(path + suffix, { force: true });
  const database = await openDatabase(path, { checkIndexes: true }).catch((error: unknown) => {
    if (!(replace && error instanceof DamagedStoreError)) throw error;
  });
  try {
    // If the path is a link, SQLite keeps the -wal file beside its target.
    if (!database) return await replaceDamaged(realpathSync(path), records);
    await fill(database, records, replace);
    try {
      checkpoint(database);
    } catch {
      // The disk is full. The entries are committed to the -wal file, and SQLite reads them from there.
    }
    return undefined;
  } catch (error) {
    if (error instanceof ParseError) throw error;
    throw new ParseError(
      `Nothing was restored: ${messageOf(error)}`,
      'Check that the disk has room, and that no other program keeps the store locked.',
    );
  } finally {
    database?.close();
  }
}

export function sqliteMaintenance(path: string): StoreMaintenance {
  return { read: () => read(path), restore: (records, replace) => restore(path, records, replace) };
}
