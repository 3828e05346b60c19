import type Database from 'libsql';
import { importNative } from './import-module.js';

export async function importSqlite(): Promise<typeof Database> {
  return (await importNative<{ default: typeof Database }>('libsql', '0.5')).default;
}
