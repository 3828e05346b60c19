import type { Store } from '../contracts/store.js';
import { SILENT } from '../gate/logger.js';
import type { Policy } from '../gate/policy.js';
import { BESIDE_THE_POLICY, openStore } from '../gate/store.js';
import { Mistake } from '../util/parse-error.js';
import { Outage } from '../util/unavailable-error.js';

export function unfilled(key: string): Mistake {
  return new Mistake(`\`${key}\` has a \${...} whose variable or file is not there.`, 'Set it as for `serve`.');
}

/** Opens the store that `serve` would use for the policy. */
export async function withStore(policy: Policy, work: (store: Store) => Promise<void>): Promise<void> {
  if (JSON.stringify(policy.store ?? {}).includes('${')) throw unfilled('store');
  if (policy.store?.type === 'memory')
    throw new Mistake(
      'The memory store is inside its process, where no command can reach it.',
      'Write store: { type: sqlite }.',
    );
  const store = await openStore(policy, policy.store ?? BESIDE_THE_POLICY, SILENT);
  try {
    await work(store);
  } catch (error) {
    throw error instanceof Outage ? new Mistake(`Nothing was changed: ${error.message}`, 'Try again.') : error;
  } finally {
    await store.close();
  }
}
