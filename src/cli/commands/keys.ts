import { loadOffline } from '../../gate/load.js';
import type { Policy } from '../../gate/policy.js';
import { listKeys, rotateKeys } from '../../mechanisms/tokens/key-ring.js';
import { accessTtlOf, type TokensConfig } from '../../mechanisms/tokens/schema.js';
import { parseDuration } from '../../policy/values.js';
import { ParseError } from '../../util/parse-error.js';
import { type CommonOptions, print, printJson } from '../terminal.js';
import { withStore } from '../with-store.js';

interface KeysOptions extends CommonOptions {
  readonly mechanism?: string;
  readonly overlap?: string;
}

// Allows for clock skew in other services, and for a token that is being signed during the rotation.
const OVERLAP_MARGIN_MS = 60_000;

function tokenServicesOf({ mechanisms = {} }: Policy, selectedName: string | undefined): [string, TokensConfig][] {
  const all = Object.entries(mechanisms).flatMap(([name, config]): [string, TokensConfig][] =>
    config.type === 'tokens' ? [[name, config]] : [],
  );
  const chosen = all.filter(([name]) => name === (selectedName ?? name));
  const stored = chosen.filter(([, { key }]) => key === undefined);
  if (stored.length > 0) return stored;
  if (chosen.length > 0)
    throw new ParseError(
      'The key is given in the policy, not kept in the store.',
      'To rotate it, put the new one before it in the list under `key`.',
    );
  if (all.length > 0)
    throw new ParseError(
      'There is no such mechanism of type tokens.',
      `Give one of ${all.map(([name]) => name).join(', ')}.`,
    );
  throw new ParseError('The policy has no mechanism of type tokens, and so no keys.', 'Name another policy with -c.');
}

export async function keys(action: 'list' | 'rotate', options: KeysOptions): Promise<void> {
  const policy = await loadOffline(options.config);
  const services = tokenServicesOf(policy, options.mechanism);
  if (action === 'rotate' && services.length > 1)
    throw new ParseError(
      'The policy has several mechanisms of type tokens.',
      `Give --mechanism with one of ${services.map(([name]) => name).join(', ')}.`,
    );
  await withStore(policy, async (store) => {
    const rows = [];
    for (const [mechanism, config] of services) {
      const overlap = (): number =>
        options.overlap === undefined ? accessTtlOf(config) + OVERLAP_MARGIN_MS : parseDuration(options.overlap);
      if (action === 'rotate') await rotateKeys(store, mechanism, overlap());
      for (const { kid, alg, createdAt, retiresAt } of await listKeys(store, mechanism)) {
        const until = retiresAt === undefined ? null : new Date(retiresAt).toISOString();
        rows.push({
          mechanism,
          kid,
          alg,
          signs: until === null,
          createdAt: new Date(createdAt).toISOString(),
          retiresAt: until,
        });
      }
    }
    const lines = rows.map(
      ({ mechanism, kid, alg, createdAt, retiresAt }) =>
        `${mechanism}  ${kid}  ${alg}  made ${createdAt}  ${retiresAt ? `verifies until ${retiresAt}` : 'signs'}`,
    );
    if (options.json) printJson({ keys: rows });
    else print(lines.join('\n') || 'No key yet. The first start makes one.');
  });
}
