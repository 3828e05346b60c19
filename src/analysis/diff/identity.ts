import { directoriesOf, mechanismsInUse } from '../../policy/mechanism-dependencies.js';
import { isRecord } from '../../util/is-record.js';
import { cached } from '../../util/memoize.js';
import { fingerprint, type Setting } from '../keys/settings.js';
import type { CompiledPolicy, RequestSpace } from '../model/request-space.js';

/** These accept a name from the first directory that has it, and without any directory, every name. */
export function checksNoPassword(config: Readonly<Record<string, unknown>> | undefined): boolean {
  return config?.type === 'header' || config?.type === 'x509';
}

/** Where some of a mechanism's directories were dropped: for each that is left, its place in the older list. */
export function olderPlaces(before: readonly string[], after: readonly string[]): number[] | undefined {
  const places = after.map((name) => before.indexOf(name));
  return places.every((place, index) => place > (places[index - 1] ?? -1)) ? places : undefined;
}

/** A mechanism's settings with those of its directories, so that their names do not count. `idOf` names its partners. */
export function identitySettings(
  { settings }: RequestSpace,
  { policy }: CompiledPolicy,
  name: string,
  idOf: (partner: string) => string,
  places?: readonly number[],
): Map<string, Setting> {
  const config = policy.mechanisms?.[name] ?? {};
  const { exchange, link } = config;
  const all = settings.ofPart(policy, 'mechanisms', name, {
    exchange: typeof exchange === 'string' ? idOf(exchange) : undefined,
    link: isRecord(link) ? { ...link, form: idOf(link.form as string) } : undefined,
  });
  directoriesOf(config).forEach((directory, index) => {
    const owner = `directory ${places?.[index] ?? index}`;
    all.set(owner, {
      class: 'unknown',
      isAdditive: !checksNoPassword(config),
      name: `directories.${directory}`,
      signature: 'true',
    });
    for (const [id, setting] of settings.ofPart(policy, 'directories', directory)) {
      const own = setting.owner === undefined ? owner : owner + setting.owner;
      all.set(owner + id, { ...setting, name: `directories.${directory}.${setting.name}`, owner: own });
    }
  });
  return all;
}

/** For each mechanism of the newer policy, its name in the older one: the same name, or else that of one with its settings. */
export function pairMechanisms(space: RequestSpace, older: CompiledPolicy, newer: CompiledPolicy): Map<string, string> {
  const [before, after] = [mechanismsInUse(older.policy), mechanismsInUse(newer.policy)];
  const olderNames = new Map([...after].filter((name) => before.has(name)).map((name) => [name, name]));
  // The second round finds a mechanism that was renamed while its users or keys changed.
  for (const counts of [() => true, ({ isAdditive, owner }: Setting) => !isAdditive && !owner?.includes('/')]) {
    const keyOf = (compiled: CompiledPolicy, name: string): string =>
      fingerprint(
        [...identitySettings(space, compiled, name, () => 'partner')].filter(([, one]) => counts(one)),
        'unknown',
      );
    const taken = new Set(olderNames.values());
    const unpaired = new Map<string, string[]>();
    for (const name of before) if (!taken.has(name)) cached(unpaired, keyOf(older, name), () => []).push(name);
    for (const name of after) {
      const old = olderNames.has(name) ? undefined : unpaired.get(keyOf(newer, name))?.shift();
      if (old !== undefined) olderNames.set(name, old);
    }
  }
  return olderNames;
}
