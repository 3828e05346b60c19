import { hash } from 'node:crypto';
import { many } from '../../match/one-or-many.js';
import { directoriesOf } from '../../policy/named-parts.js';
import type { Setting } from '../keys/settings.js';
import type { Subject } from '../model/space.js';
import type { Usage } from './usage.js';

type Entries = Readonly<Record<string, Readonly<Record<string, unknown>>>>;

/** For each user or API key that a mechanism lists: what a caller sends, and where in the mechanism it is listed. */
function listedCredentials(
  { policy }: Subject,
  name: string,
  withDisabled = false,
): [credential: string, place: number][] {
  const config = policy.mechanisms?.[name] ?? {};
  const keys = Object.values((config.keys ?? {}) as Entries).map(({ key, sha256 }): [string, number] => [
    `key ${typeof key === 'string' ? hash('sha256', key) : String(sha256).toLowerCase()}`,
    0,
  ]);
  const users = directoriesOf(config).flatMap((directory, index) =>
    Object.entries((policy.directories?.[directory]?.users ?? {}) as Entries)
      .filter(([, { disabled }]) => withDisabled || disabled !== true)
      .map(([user]): [string, number] => [`user ${user}`, index]),
  );
  return [...keys, ...users];
}

/** A mechanism under its two names. */
export interface MechanismPair {
  readonly older: Subject;
  readonly newer: Subject;
  readonly oldName: string;
  readonly name: string;
}

/** Why taking these away might let someone in after all. Undefined when it only narrows access. */
export function doubtAboutRemoval(pair: MechanismPair, removed: readonly Setting[], usage: Usage): string | undefined {
  const { older, newer, oldName, name } = pair;
  if (removed.some(({ isGrant }) => isGrant) && (usage.hasCode || usage.has('not')))
    return 'a `not`, an expression or a function may admit a caller for lacking it';

  const kept = new Set(listedCredentials(newer, name).map(String));
  const gone = listedCredentials(older, oldName).filter((entry) => !kept.has(String(entry)));
  if (gone.length === 0) return undefined;
  const lost = new Set(gone.map(([credential]) => credential));
  const chains = many(newer.policy.chains).map(({ authenticate }) => many(authenticate));
  const neighbours = new Set([name, ...chains.filter((names) => names.includes(name)).flat()]);
  if ([...neighbours].some((other) => listedCredentials(newer, other).some(([credential]) => lost.has(credential))))
    return 'another directory or mechanism lists the same caller, and may now answer for them';

  const config = newer.policy.mechanisms?.[name];
  const checksNoPassword = config?.type === 'header' || config?.type === 'x509';
  if (checksNoPassword && gone.some(([, place]) => place < directoriesOf(config).length - 1))
    return 'a later directory may have the same name';

  const reserved = new Set(listedCredentials(newer, name, true).map(([credential]) => credential));
  const isFreed = [...lost].some((credential) => credential.startsWith('user ') && !reserved.has(credential));
  if (isFreed && usage.hasCode && Object.values(newer.policy.mechanisms ?? {}).some(({ register }) => register))
    return 'anyone may now register the name, and an expression or a function may trust it';
  return undefined;
}
