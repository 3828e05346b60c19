import { resolve } from 'node:path';
import type { CompiledPolicy } from '../analysis/model/request-space.js';
import { compileEntries } from '../lists/entries.js';
import type { ListEntries } from '../match/matcher.js';
import { compilePlan } from '../pipeline/plan.js';
import { folderOf } from '../policy/positions.js';
import { ParseError } from '../util/parse-error.js';
import { readTextFile } from '../util/text-file.js';
import { SILENT_LOGGER } from './logger.js';
import { describeParts, listsInUse } from './parts.js';
import type { Policy } from './policy.js';

/** Compiles a policy for the offline commands: nothing is started, so no secret is needed. */
export function compileOffline(policy: Policy): CompiledPolicy {
  return { policy, plan: compilePlan(policy, describeParts(policy, SILENT_LOGGER)) };
}

/** Like `compileOffline`, and also reads the lists of type `file`. The entries of other lists stay unknown. */
export function compileWithFileLists(policy: Policy): CompiledPolicy {
  const lists = new Map<string, { entries: () => ListEntries }>();
  const plan = compilePlan(
    policy,
    describeParts(policy, SILENT_LOGGER, { mechanisms: new Map(), filters: new Map(), lists }),
  );
  for (const [name, config] of listsInUse(policy)) {
    if (config.type !== 'file') continue;
    try {
      const { matches, sensitivity } = compileEntries(
        readTextFile(resolve(folderOf(policy, ['lists', name]), config.path), config.path),
      );
      plan.firewall.sensitivity.include(sensitivity, name);
      lists.set(name, { entries: () => matches });
    } catch (error) {
      throw error instanceof ParseError ? new ParseError(`The list ${name}: ${error.message}`, error.fix) : error;
    }
  }
  return { policy, plan };
}
