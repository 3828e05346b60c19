import { directoriesOf, mechanismsInUse } from '../../policy/named-parts.js';
import { isRecord } from '../../policy/positions.js';
import { fingerprint, type Setting } from '../keys/settings.js';
import { cached } from '../model/dimensions.js';
import type { Space, Subject } from '../model/space.js';

/** A mechanism's settings with those of its directories, so that their names do not count. `idOf` names its partners. */
export function identitySettings(
  { settings }: Space,
  { policy }: Subject,
  name: string,
  idOf: (partner: string) => string,
): Map<string, Setting> {
  const config = policy.mechanisms?.[name] ?? {};
  const { exchange, link } = config;
  const all = settings.ofPart(policy, 'mechanisms', name, {
    exchange: typeof exchange === 'string' ? idOf(exchange) : undefined,
    link: isRecord(link) ? { ...link, form: idOf(link.form as string) } : undefined,
  });
  [...new Set(directoriesOf(config))].forEach((directory, index) => {
    const owner = `directory ${index}`;
    // Without any directory, `header` and `x509` accept every name.
    all.set(owner, { class: 'unknown', isAdditive: index > 0, name: `directories.${directory}`, signature: 'true' });
    for (const [id, setting] of settings.ofPart(policy, 'directories', directory)) {
      const own = setting.owner === undefined ? owner : owner + setting.owner;
      all.set(owner + id, { ...setting, name: `directories.${directory}.${setting.name}`, owner: own });
    }
  });
  return all;
}

/** For each mechanism of the newer policy, its name in the older one: the same name, or else that of one with its settings. */
export function pairMechanisms(space: Space, older: Subject, newer: Subject): Map<string, string> {
  const [before, after] = [mechanismsInUse(older.policy), mechanismsInUse(newer.policy)];
  const olderNames = new Map([...after].filter((name) => before.has(name)).map((name) => [name, name]));
  // The second round finds a mechanism that was renamed while its users or keys changed.
  for (const counts of [() => true, ({ isAdditive, owner }: Setting) => !isAdditive && !owner?.includes('/')]) {
    const keyOf = (subject: Subject, name: string): string =>
      fingerprint(
        [...identitySettings(space, subject, name, () => 'partner')].filter(([, one]) => counts(one)),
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
