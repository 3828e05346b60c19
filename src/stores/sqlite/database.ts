import { chmodSync, existsSync, statSync, writeFileSync } from 'node:fs';
import type Database from 'libsql';
import { FORMAT_VERSION } from '../../contracts/store.js';
import { importSqlite } from '../../util/import-sqlite.js';
import { ParseError } from '../../util/parse-error.js';
import { createPrivateFolderFor } from '../../util/private-folder.js';
import { messageOf } from '../../util/redact.js';
import { retryWhenLocked } from '../../util/retry-when-locked.js';
import { DamagedStoreError, RESTORE_ADVICE } from '../maintenance.js';

// "gate" in ASCII.
const APPLICATION_ID = 0x67617465;
// 4 GiB, in pages of 4 KiB.
const MAX_PAGES = 1024 * 1024;
// Comparing the indexes with the table takes most of a check's time, so a start leaves it out for a larger file.
const MAX_BYTES_TO_CHECK_INDEXES = 32 * 1024 * 1024;

const SCHEMA = `
  CREATE TABLE entries (
    space TEXT NOT NULL, key TEXT NOT NULL, value TEXT NOT NULL, owner TEXT, expires_at INTEGER, PRIMARY KEY (space, key)
  ) WITHOUT ROWID;
  CREATE INDEX entries_by_owner ON entries (space, owner) WHERE owner IS NOT NULL;
  CREATE INDEX entries_by_expiry ON entries (expires_at) WHERE expires_at IS NOT NULL;
  PRAGMA application_id = ${APPLICATION_ID};
  PRAGMA user_version = ${FORMAT_VERSION};`;

const READ_HEADER = `SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema) FROM pragma_application_id, pragma_user_version`;

/**
 * Opens or creates the file. A damaged one, another program's database, or one with another format version is refused
 * unchanged.
 */
export async function openDatabase(path: string, { checkIndexes = false } = {}): Promise<Database.Database> {
  const Sqlite = await importSqlite();
  let database: Database.Database | undefined;
  try {
    createOwnerOnlyFile(path);
    const opened = new Sqlite(path);
    database = opened;
    await retryWhenLocked(() => initialize(opened, path, checkIndexes));
    return opened;
  } catch (error) {
    database?.close();
    if (error instanceof ParseError) throw error;
    if (/^SQLITE_(CORRUPT|NOTADB)/.test(String((error as { code?: unknown }).code)))
      throw damaged(path, messageOf(error));
    throw new ParseError(
      `The store ${path} cannot be opened: ${messageOf(error)}`,
      'Give store.path a place that this user can write.',
    );
  }
}

function damaged(path: string, reason: string): DamagedStoreError {
  return new DamagedStoreError(
    `The store ${path} is damaged, and cannot be opened: ${reason}`,
    `${RESTORE_ADVICE} Without a backup, move the file and its -wal and -shm files away to start with an empty store.`,
  );
}

function checkIntegrity(database: Database.Database, path: string, checkIndexes: boolean): void {
  const check = checkIndexes || statSync(path).size <= MAX_BYTES_TO_CHECK_INDEXES ? 'integrity_check' : 'quick_check';
  const [result] = (database.prepare(`PRAGMA ${check}(1)`).raw().get() ?? ['it cannot be read']) as [string];
  if (result !== 'ok') throw damaged(path, result.replace(/^\*.*\n/, ''));
}

function createOwnerOnlyFile(path: string): void {
  createPrivateFolderFor(path);
  // An existing file is not opened: closing any descriptor would drop this process's POSIX locks on the file.
  if (!existsSync(path)) writeFileSync(path, '', { flag: 'a', mode: 0o600 });
}

function isEmpty(database: Database.Database, path: string): boolean {
  const [applicationId, version, objectCount] = database.prepare(READ_HEADER).raw().get() as [number, number, number];
  if (applicationId === 0 && version === 0 && objectCount === 0) return true;
  if (applicationId !== APPLICATION_ID)
    throw new ParseError(
      `${path} is the database of something else. It has not been changed.`,
      'Give store.path another file.',
    );
  if (version === FORMAT_VERSION) return false;
  throw new ParseError(
    `The store ${path} has format version ${version}, and this release reads version ${FORMAT_VERSION}. It has not been changed.`,
    'Use the newer release that wrote it, or give store.path another file.',
  );
}

function initialize(database: Database.Database, path: string, checkIndexes: boolean): void {
  const isNew = isEmpty(database, path);
  if (!isNew) checkIntegrity(database, path, checkIndexes);
  // Only the owner may read these. SQLite creates the -wal and -shm files with the mode of the main file.
  for (const file of [path, `${path}-wal`, `${path}-shm`]) {
    if ((statSync(file, { throwIfNoEntry: false })?.mode ?? 0) & 0o077) chmodSync(file, 0o600);
  }
  database.exec(`PRAGMA journal_mode = WAL; PRAGMA secure_delete = FAST; PRAGMA max_page_count = ${MAX_PAGES}`);
  // Checked again inside the transaction, since another process may be creating the tables at this moment.
  if (isNew) inTransaction(database, () => isEmpty(database, path) && database.exec(SCHEMA));
}

export function inTransaction<Result>(database: Database.Database, work: () => Result): Result {
  database.exec('BEGIN IMMEDIATE');
  try {
    const result = work();
    database.exec('COMMIT');
    return result;
  } catch (error) {
    if (database.inTransaction) database.exec('ROLLBACK');
    throw error;
  }
}
