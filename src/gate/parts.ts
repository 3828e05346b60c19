import type { FilterType, RunFilter } from '../contracts/filter.js';
import type { Logger } from '../contracts/logger.js';
import type { MechanismType, RunningMechanism } from '../contracts/mechanism.js';
import { filterTypes } from '../filters/index.js';
import type { LiveList } from '../lists/live-list.js';
import { type NamedList, toClauses } from '../match/matcher.js';
import { mechanismTypes } from '../mechanisms/index.js';
import type { Parts } from '../pipeline/plan.js';
import { mechanismsInUse } from '../policy/mechanism-dependencies.js';
import { listReferences } from '../policy/references.js';
import { parseDuration } from '../policy/values.js';
import { toArray } from '../util/one-or-many.js';
import type { FilterConfig, ListConfig, MechanismConfig, Policy } from './policy.js';

// The casts are safe because each type only receives configurations that its own schema accepted.
export const mechanismTable = mechanismTypes as Record<MechanismConfig['type'], MechanismType<MechanismConfig>>;
export const filterTable = filterTypes as Record<FilterConfig['type'], FilterType<FilterConfig>>;

/** The started parts of a policy, by name. The maps are still empty while the policy is compiled and checked. */
export interface PartImplementations {
  readonly mechanisms: ReadonlyMap<string, RunningMechanism>;
  readonly filters: ReadonlyMap<string, RunFilter>;
  readonly lists: ReadonlyMap<string, Pick<LiveList, 'entries'>>;
}

/** Looks the implementation up at the first call, since the plan is compiled before the parts start. */
function lateBound<Fn extends (...args: never[]) => unknown>(lookUp: () => Fn | undefined): Fn {
  let implementation: Fn | undefined;
  return ((first, second, third) => {
    implementation ??= lookUp();
    if (implementation === undefined) throw new Error('the part has not been started');
    return implementation(first, second, third);
  }) as Fn;
}

/** The mechanisms or filters that some chain uses. The others are never loaded. */
export function partsInUse<Config>(
  policy: Policy,
  key: 'authenticate' | 'filters',
  section: Record<string, Config> = {},
): [string, Config][] {
  const names =
    key === 'authenticate'
      ? mechanismsInUse(policy)
      : new Set(toArray(policy.chains).flatMap(({ filters }) => toArray(filters)));
  return Object.entries(section).filter(([name]) => names.has(name));
}

/** The lists that some matcher refers to. */
export function listsInUse(policy: Policy): [string, ListConfig][] {
  const names = new Set(policy.lists && listReferences({ ...policy }).map(([name]) => name));
  return Object.entries(policy.lists ?? {}).filter(([name]) => names.has(name));
}

function describeList(
  name: string,
  { within, refresh: _refresh, maxAge, ...source }: ListConfig,
  running?: PartImplementations,
): NamedList {
  const maxAgeMs = maxAge === undefined ? undefined : parseDuration(maxAge);
  return { name, source, within: toClauses(within), entries: () => running?.lists.get(name)?.entries(maxAgeMs) };
}

/**
 * Describes the parts for `compilePlan`. Without `running`, the plan supports only dry runs and analysis, and needs no
 * secret.
 */
export function describeParts(policy: Policy, logger: Logger, running?: PartImplementations): Parts {
  return {
    lists: new Map(listsInUse(policy).map(([name, config]) => [name, describeList(name, config, running)])),
    mechanisms: new Map(
      partsInUse(policy, 'authenticate', policy.mechanisms).map(([name, config]) => [
        name,
        {
          ...mechanismTable[config.type].describe(config, name, policy.session ?? {}),
          name,
          authenticate: lateBound(() => running?.mechanisms.get(name)?.authenticate),
          serve: lateBound(() => running?.mechanisms.get(name)?.serve),
        },
      ]),
    ),
    filters: new Map(
      partsInUse(policy, 'filters', policy.filters).map(([name, config]) => [
        name,
        {
          placement: { ...config, phase: config.phase ?? filterTable[config.type].phase?.(config) },
          headers: filterTable[config.type].describe?.(config) ?? {},
          run:
            filterTable[config.type].create?.(config, { name, logger }) ?? lateBound(() => running?.filters.get(name)),
        },
      ]),
    ),
  };
}
