import { customDirectory } from './custom.js';
import { htpasswd } from './htpasswd.js';
import { ldap } from './ldap/index.js';
import { sql } from './sql/index.js';
import { staticDirectory } from './static.js';
import { storeDirectory } from './store.js';

/** Every directory, by its `type`. */
export const directoryTypes = {
  static: staticDirectory,
  htpasswd,
  store: storeDirectory,
  sql,
  ldap,
  custom: customDirectory,
};
