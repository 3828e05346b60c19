import { custom } from './custom.js';
import { file } from './file.js';
import { http } from './http.js';
import { sql } from './sql.js';
import { storeList } from './store.js';

/** Every source of a list, by its `type`. */
export const listTypes = { file, sql, http, store: storeList, custom };
