import { memory } from './memory.js';
import { redis } from './redis/index.js';
import { sqlite } from './sqlite/index.js';

/** Every store, by its `type`. */
export const storeTypes = { memory, sqlite, redis };
