import type * as undici from 'undici';
import { unbundledRequire } from '../util/unbundled.js';

type PoolExports = Pick<typeof undici, 'Pool' | 'buildConnector'>;

/**
 * undici's entry loads over a hundred files, and on Node 20 also Node's own copy of undici. The gateway needs twenty of
 * them. Their paths are no public API, so the entry is used if a later version has moved them.
 */
function loadPool(): PoolExports {
  const require = unbundledRequire();
  try {
    return { Pool: require('undici/lib/dispatcher/pool.js'), buildConnector: require('undici/lib/core/connect.js') };
  } catch {
    return require('undici');
  }
}

/** This `Pool` has `dispatch`, but not the methods that are built on it, such as `request`. */
export const { Pool, buildConnector }: PoolExports = loadPool();
