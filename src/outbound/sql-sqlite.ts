import { existsSync } from 'node:fs';
import type Database from 'libsql';
import type { StartContext } from '../contracts/start-context.js';
import { importSqlite } from '../util/import-sqlite.js';
import { ParseError } from '../util/parse-error.js';
import { retryWhenLocked } from '../util/retry-when-locked.js';
import { toRows } from './sql-rows.js';
import type { Row, SqlClient } from './sql-schema.js';
import { STRING_OR_COMMENT } from './sql-text.js';

interface Connection {
  readonly database: Database.Database;
  statement?: Database.Statement;
}

// libsql's types lack this method.
type Interruptible = Database.Database & { interrupt(): void };

const NUMBERED_PARAMETER = new RegExp(`${STRING_OR_COMMENT}|\\$(\\d)`, 'g');

/**
 * Statements run on the main thread, so that none overlaps a synchronous write by the application. On another thread,
 * a statement's lock would make such a write fail. If the application has its own copy of SQLite, as with better-sqlite3,
 * neither copy would see the other's locks, and a query could give wrong rows, in WAL mode too.
 * See https://sqlite.org/howtocorrupt.html, "Multiple copies of SQLite linked into the same application".
 */
export async function openSqlite(path: string, timeoutMs: number, { onClose }: StartContext): Promise<SqlClient> {
  // Opening a missing file would create an empty database.
  if (!existsSync(path)) throw new ParseError(`There is no database at ${path}.`, 'Check `path`.');
  const Sqlite = await importSqlite();
  // Opened now, so that a file that cannot be opened stops the start. It stays open for the first statement, since
  // closing a file releases every POSIX lock that the process has on it.
  const spare = [new Sqlite(path)];
  // Each of a part's few statements has its own connection. libsql leaves a statement active after it has met a lock,
  // and until it runs again, other statements on that connection would neither commit nor release their locks.
  const connections = new Map<string, Connection>();
  let isClosed = false;
  onClose(() => {
    isClosed = true;
    for (const database of spare) database.close();
    for (const { database } of connections.values()) database.close();
  });

  async function run(sql: string, parameters: readonly string[], isReadOnly: boolean): Promise<Row[]> {
    const key = `${isReadOnly} ${sql}`;
    const deadline = performance.now() + timeoutMs;
    return retryWhenLocked(() => {
      if (isClosed) throw new Error('the database is closed');
      const connection = connections.get(key) ?? { database: spare.pop() ?? new Sqlite(path) };
      connections.set(key, connection);
      connection.statement ??= prepare(connection.database, sql, isReadOnly);
      const rows: unknown[][] = [];
      try {
        for (const row of connection.statement.iterate([...parameters])) {
          // The timeout can be checked only between rows. Unlike leaving the loop, an interrupt releases the lock.
          if (performance.now() > deadline) (connection.database as Interruptible).interrupt();
          rows.push(row as unknown[]);
        }
      } catch (error) {
        if ((error as { code?: unknown }).code !== 'SQLITE_INTERRUPT') throw error;
        throw new Error(`no answer within ${timeoutMs} ms`);
      }
      return toRows(connection.statement.columns(), rows, narrowInteger);
    }, timeoutMs);
  }

  return {
    select: (sql, parameters) => run(sql, parameters, true),
    update: async (sql, parameters) => void (await run(sql, parameters, false)),
  };
}

function prepare(database: Database.Database, sql: string, isReadOnly: boolean): Database.Statement {
  const text = sql.replace(NUMBERED_PARAMETER, (match, position?: string) => (position ? `?${position}` : match));
  if (isReadOnly) database.exec('PRAGMA query_only = ON');
  const statement = database.prepare(text).safeIntegers();
  // Rows come as lists, since a join can repeat a column's name.
  return statement.reader ? statement.raw() : statement;
}

/** Leaves a `bigint` only where a number would lose digits. */
function narrowInteger(value: unknown): unknown {
  return typeof value === 'bigint' && Number.isSafeInteger(Number(value)) ? Number(value) : value;
}
