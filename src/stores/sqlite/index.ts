import { resolve } from 'node:path';
import * as z from 'zod';
import type { StoreType } from '../../contracts/store.js';
import { strictObject, text } from '../../policy/schema/builders.js';
import { storeFromTable } from '../local-table.js';

const schema = strictObject({ type: z.literal('sqlite'), path: text.optional() });

export const sqlite = {
  schema,
  async open({ path = '.gatechain/store.db' }, { folder, logger }) {
    const [{ openDatabase }, { SqliteTable }] = await Promise.all([import('./database.js'), import('./table.js')]);
    const file = resolve(folder, path);
    return storeFromTable(new SqliteTable(await openDatabase(file), file, logger));
  },
} satisfies StoreType<z.output<typeof schema>>;
