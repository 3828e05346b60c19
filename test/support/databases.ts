import { join } from 'node:path';
import Database from 'libsql';
import { onTestFinished } from 'vitest';
import { openDatabase } from '../../src/outbound/sql.js';
import { folderWith } from './files.js';
import { openGate } from './hosts.js';
import { basic } from './http.js';
import { startMariadb, startPostgres } from './servers.js';

// Each gives `keys`, which select the database in a policy, and `sql`, which runs statements as its owner.
export const DATABASES = {
  async PostgreSQL() {
    const server = await startPostgres();
    return { ...server, keys: { url: server.url } };
  },
  async MariaDB(tls = undefined) {
    const server = await startMariadb(tls);
    return { ...server, keys: { url: server.url } };
  },
  async SQLite() {
    const path = join(folderWith(), 'app.db');
    const database = new Database(path);
    onTestFinished(() => void database.close());
    return { keys: { path }, sql: (text) => database.exec(text) };
  },
};

export const openClient = (keys, timeoutMs = 5000) =>
  openDatabase(keys, timeoutMs, {
    resolve: String,
    onClose: (close) => onTestFinished(async () => void (await close())),
  });

/** `as` logs in with Basic, and gives the principal, or else the status and the reason in the log. */
export async function openSqlDirectory(config, access = 'authenticated') {
  const { decide, logs } = await openGate({
    directories: { people: { type: 'sql', ...config } },
    mechanisms: { web: { type: 'basic', directories: 'people', throttle: false } },
    chains: { authenticate: 'web', rules: { access } },
  });
  const as = async (name, password = 'wonder') => {
    const { status, principal } = await decide('GET /a', basic(name, password));
    return status ? `${status} ${logs.at(-1).reason}` : principal;
  };
  return { as, logs };
}
