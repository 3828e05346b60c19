import type { DirectoryType } from '../../decision/parts.js';
import { type LdapConfig, schema } from './schema.js';

export const ldap = {
  schema,
  start: async (config) => (await import('./users.js')).openLdap(config),
} satisfies DirectoryType<LdapConfig>;
