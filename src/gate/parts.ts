import type { FilterType, Logger, MechanismCode, MechanismType, RunFilter } from '../decision/parts.js';
import type { Parts } from '../decision/plan.js';
import { filterTypes } from '../filters/index.js';
import { many } from '../match/one-or-many.js';
import { mechanismTypes } from '../mechanisms/index.js';
import { mechanismsInUse } from '../policy/named-parts.js';
import type { FilterConfig, MechanismConfig, Policy } from './policy.js';

// Each type is only ever given the configurations that its own schema accepted.
export const mechanisms = mechanismTypes as Record<MechanismConfig['type'], MechanismType<MechanismConfig>>;
export const filters = filterTypes as Record<FilterConfig['type'], FilterType<FilterConfig>>;

/** The code of a policy's parts, by name. A policy is compiled and checked before any of it is started. */
export interface Code {
  readonly mechanisms: ReadonlyMap<string, MechanismCode>;
  readonly filters: ReadonlyMap<string, RunFilter>;
}

function late<Fn extends (...args: never[]) => unknown>(started: () => Fn | undefined): Fn {
  let code: Fn | undefined;
  return ((first, second, third) => {
    code ??= started();
    if (code === undefined) throw new Error('it has not been started');
    return code(first, second, third);
  }) as Fn;
}

/** The parts that some chain lists. The others are never loaded. */
export function listed<Config>(
  policy: Policy,
  key: 'authenticate' | 'filters',
  section: Record<string, Config> = {},
): [string, Config][] {
  const names =
    key === 'authenticate'
      ? mechanismsInUse(policy)
      : new Set(many(policy.chains).flatMap(({ filters }) => many(filters)));
  return Object.entries(section).filter(([name]) => names.has(name));
}

/** Without `started`, the parts serve `explain` alone, and need no secret. */
export function describeParts(policy: Policy, logger: Logger, started?: Code): Parts {
  return {
    mechanisms: new Map(
      listed(policy, 'authenticate', policy.mechanisms).map(([name, config]) => [
        name,
        {
          ...mechanisms[config.type].describe(config, name, policy.session ?? {}),
          name,
          authenticate: late(() => started?.mechanisms.get(name)?.authenticate),
          serve: late(() => started?.mechanisms.get(name)?.serve),
        },
      ]),
    ),
    filters: new Map(
      listed(policy, 'filters', policy.filters).map(([name, config]) => [
        name,
        {
          placement: config,
          headers: filters[config.type].describe?.(config) ?? {},
          run: filters[config.type].create?.(config, { name, logger }) ?? late(() => started?.filters.get(name)),
        },
      ]),
    ),
  };
}
