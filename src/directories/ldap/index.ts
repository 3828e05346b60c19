import type { DirectoryType } from '../../contracts/directory.js';
import { type LdapConfig, schema } from './schema.js';

export const ldap = {
  schema,
  start: async (config) => (await import('./directory.js')).openLdap(config),
} satisfies DirectoryType<LdapConfig>;
