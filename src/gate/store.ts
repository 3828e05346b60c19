import type { Logger } from '../contracts/logger.js';
import type { Store, StoreType } from '../contracts/store.js';
import { folderOf } from '../policy/positions.js';
import { policyError } from '../policy/validate.js';
import { storeTypes } from '../stores/index.js';
import { ParseError } from '../util/parse-error.js';
import type { Policy, StoreConfig } from './policy.js';

/** The commands' store for a policy without a `store` key. The library defaults to `MEMORY_STORE`. */
export const DEFAULT_SQLITE_STORE: StoreConfig = { type: 'sqlite' };

export const MEMORY_STORE: StoreConfig = { type: 'memory' };

/** Rejects with a `PolicyError`. */
export async function openStore(policy: Policy, config: StoreConfig, logger: Logger): Promise<Store> {
  const folder = folderOf(policy, ['store']);
  try {
    return await (storeTypes[config.type] as StoreType<StoreConfig>).open(config, { folder, logger });
  } catch (error) {
    if (!(error instanceof ParseError)) throw error;
    throw policyError(policy, [{ code: 'unusable-store', path: ['store'], message: error.message, fix: error.fix }]);
  }
}
