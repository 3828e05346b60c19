import type { StoreType } from '../../contracts/store.js';
import { type RedisConfig, schema } from './schema.js';

export const redis = {
  schema,
  open: async (config, { logger }) => (await import('./store.js')).openRedis(config, logger),
} satisfies StoreType<RedisConfig>;
