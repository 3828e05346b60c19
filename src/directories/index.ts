import { customDirectory } from './custom.js';
import { staticDirectory } from './static.js';
import { storeDirectory } from './store.js';

/** Every directory, by its `type`. */
export const directoryTypes = { static: staticDirectory, store: storeDirectory, custom: customDirectory };
