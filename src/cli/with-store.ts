import type { Store } from '../contracts/store.js';
import { SILENT_LOGGER } from '../gate/logger.js';
import type { Policy } from '../gate/policy.js';
import { DEFAULT_SQLITE_STORE, openStore } from '../gate/store.js';
import { ParseError } from '../util/parse-error.js';
import { UnavailableError } from '../util/unavailable-error.js';

export function unresolvedPlaceholderError(key: string): ParseError {
  return new ParseError(`\`${key}\` has a \${...} whose variable or file is not there.`, 'Set it as for `serve`.');
}

/** Opens the store that `serve` would use for the policy, runs `work`, and closes the store. */
export async function withStore(policy: Policy, work: (store: Store) => Promise<void>): Promise<void> {
  if (JSON.stringify(policy.store ?? {}).includes('${')) throw unresolvedPlaceholderError('store');
  if (policy.store?.type === 'memory')
    throw new ParseError(
      'The memory store is inside its process, where no command can reach it.',
      'Write store: { type: sqlite }.',
    );
  const store = await openStore(policy, policy.store ?? DEFAULT_SQLITE_STORE, SILENT_LOGGER);
  try {
    await work(store);
  } catch (error) {
    throw error instanceof UnavailableError
      ? new ParseError(`Nothing was changed: ${error.message}`, 'Try again.')
      : error;
  } finally {
    await store.close();
  }
}
