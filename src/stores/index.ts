import { memory } from './memory.js';
import { sqlite } from './sqlite/index.js';

/** Every store, by its `type`. */
export const storeTypes = { memory, sqlite };
