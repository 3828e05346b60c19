import type { StoreType } from '../../decision/parts.js';
import { type RedisConfig, schema } from './schema.js';

export const redis = {
  schema,
  open: async (config, { logger }) => (await import('./store.js')).openRedis(config, logger),
} satisfies StoreType<RedisConfig>;
