import { customDirectory } from './custom.js';
import { staticDirectory } from './static.js';

/** Every directory, by its `type`. */
export const directoryTypes = { static: staticDirectory, custom: customDirectory };
