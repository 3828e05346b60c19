import type { UnplacedFinding } from '../../policy/findings.js';
import { directoriesOf, mechanismsInUse } from '../../policy/mechanism-dependencies.js';
import { listReferences } from '../../policy/references.js';
import { toArray } from '../../util/one-or-many.js';
import type { CompiledPolicy } from '../model/request-space.js';

/** Parts that are defined but never run, which their author may believe to be in force. */
export function unusedParts({ policy }: CompiledPolicy): UnplacedFinding[] {
  const chains = toArray(policy.chains);
  const sections = [
    ['mechanisms', [...mechanismsInUse(policy)], "a chain's `authenticate`"],
    ['filters', chains.flatMap((chain) => toArray(chain.filters)), "a chain's `filters`"],
    ['directories', Object.values(policy.mechanisms ?? {}).flatMap(directoriesOf), "a mechanism's `directories`"],
    ['lists', listReferences(policy).map(([name]) => String(name)), 'a matcher, as { list: NAME }'],
  ] as const;
  return sections.flatMap(([section, used, where]) =>
    Object.keys(policy[section] ?? {})
      .filter((name) => !used.includes(name))
      .map(
        (name): UnplacedFinding => ({
          code: 'unused',
          severity: 'warn',
          path: [section, name],
          message: `Nothing lists ${name}, so it never runs.`,
          fix: `Add it to ${where}, or remove it.`,
        }),
      ),
  );
}
