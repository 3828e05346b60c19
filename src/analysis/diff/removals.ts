import { hash } from 'node:crypto';
import { foldName } from '../../passwords/stored-users.js';
import { directoriesOf } from '../../policy/mechanism-dependencies.js';
import { toArray } from '../../util/one-or-many.js';
import type { Setting } from '../keys/settings.js';
import type { PolicyModel } from '../model/policy-model.js';
import type { PolicyVersions } from './change.js';
import { checksNoPassword } from './identity.js';
import type { PolicyInputs } from './policy-inputs.js';

type Entries = Readonly<Record<string, Readonly<Record<string, unknown>>>>;

/** A user, client or API key that a mechanism lists. */
interface Listed {
  /** The name or key that the caller sends. */
  readonly credential: string;
  /** The index of its directory, or -1. */
  readonly place: number;
  readonly isDisabled?: boolean;
}

function listedIn({ compiled: { policy }, space }: PolicyModel, name: string, places?: readonly number[]): Listed[] {
  const config = policy.mechanisms?.[name] ?? {};
  const keys = Object.values((config.keys ?? {}) as Entries).map(
    ({ key, sha256 }) => `key ${typeof key === 'string' ? hash('sha256', key) : String(sha256).toLowerCase()}`,
  );
  const clients = Object.keys(config.clients ?? {}).map((id) => `name ${foldName(id)}`);
  const users = directoriesOf(config).flatMap((directory, index) => {
    const inPolicy = (policy.directories?.[directory]?.users ?? {}) as Entries;
    return [...Object.keys(inPolicy), ...space.settings.htpasswdUsers(policy, directory).keys()].map((user) => ({
      credential: `name ${foldName(user)}`,
      place: places?.[index] ?? index,
      isDisabled: inPolicy[user]?.disabled === true,
    }));
  });
  return [...[...keys, ...clients].map((credential) => ({ credential, place: -1 })), ...users];
}

/** A mechanism under its two names. `places` are those that its directories had in the older policy. */
export interface MechanismPair {
  readonly oldName: string;
  readonly name: string;
  readonly places: readonly number[] | undefined;
}

/** Why taking a grant away might let someone in after all. */
export function riskOfLostGrants(
  { newer }: PolicyVersions,
  name: string,
  removed: readonly Setting[],
  inputs: () => PolicyInputs,
): string | undefined {
  const grants = removed.filter(({ isGrant }) => isGrant);
  if (grants.length === 0) return undefined;
  if (inputs().has('not') || inputs().codeMayRead('principal', 'roles', 'authorities', 'scopes'))
    return 'a `not`, an expression or a function may admit a caller for lacking it';
  const hasClients = newer.compiled.policy.mechanisms?.[name]?.clients !== undefined;
  const limitsClients = grants.some((grant) => /^directories\..*\.scopes$/.test(grant.name));
  return hasClients && limitsClients ? 'a client may give any of its scopes to a user who has none' : undefined;
}

/** Why removing or disabling a user, client or key might let someone in after all. */
export function riskOfLostCallers(
  { older, newer }: PolicyVersions,
  pair: MechanismPair,
  inputs: () => PolicyInputs,
): string | undefined {
  const { name } = pair;
  const { mechanisms = {}, chains } = newer.compiled.policy;
  const [before, after] = [listedIn(older, pair.oldName), listedIn(newer, name, pair.places)];
  const reserved = new Set(after.map(({ credential }) => credential));
  const isFreed = before.some(({ credential }) => credential.startsWith('name ') && !reserved.has(credential));
  if (
    isFreed &&
    Object.values(mechanisms).some(({ register }) => register) &&
    inputs().codeMayRead('principal', 'name')
  )
    return 'anyone may now register that name, and an expression or a function may trust it';

  const enabled = (all: readonly Listed[]): Listed[] => all.filter(({ isDisabled }) => !isDisabled);
  const kept = new Set(enabled(after).map(({ credential, place }) => `${place} ${credential}`));
  const gone = enabled(before).filter(({ credential, place }) => !kept.has(`${place} ${credential}`));
  if (gone.length === 0) return undefined;
  const lost = new Set(gone.map(({ credential }) => credential));
  const listingChains = toArray(chains)
    .map(({ authenticate }) => toArray(authenticate))
    .filter((names) => names.includes(name));
  const listsThem = (other: string): boolean =>
    enabled(listedIn(newer, other)).some(({ credential }) => lost.has(credential));
  if ([...new Set([name, ...listingChains.flat()])].some(listsThem))
    return 'another directory or mechanism lists the same caller, and may now answer for them';

  if (!checksNoPassword(mechanisms[name])) return undefined;
  if (gone.some(({ place }) => place < directoriesOf(mechanisms[name]).length - 1))
    return 'a later directory may have the same name';
  const later = listingChains
    .flatMap((names) => names.slice(names.indexOf(name) + 1))
    .map((other) => mechanisms[other]);
  return later.some((config) => checksNoPassword(config) || config?.type === 'custom')
    ? 'a later mechanism may accept the same caller'
    : undefined;
}
