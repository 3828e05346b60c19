import { newSecret } from '../decision/secrets.js';
import type { Store } from '../decision/store.js';
import { fromStored, ownerOf } from './account.js';

interface Roster {
  readonly via: string;
  readonly directory: string;
  /** Those who may log in now. */
  readonly names: readonly string[];
  /** Where the mechanism keeps its logins. */
  readonly spaces: readonly string[];
}

const SPACE = 'rosters';

/** Notes whom a directory lists, and ends the logins of those who were there at the start before. */
export async function updateRoster(store: Store, { via, directory, names, spaces }: Roster): Promise<void> {
  const key = JSON.stringify([via, directory]);
  const [before, value] = [await store.get(SPACE, key), JSON.stringify(names)];
  if (before === value) return;
  const present = new Set(names);
  for (const name of fromStored<string[]>(before)?.filter((other) => !present.has(other)) ?? []) {
    for (const space of spaces) {
      for (const login of await store.find(space, ownerOf(via, name))) await store.take(space, login.key);
    }
  }
  await store.swap(SPACE, key, before, { value });
}

/** For each name, a value that lasts while every start lists it. Mixed into a version, it keeps what was removed from coming back. */
export async function epochsOf(
  store: Store,
  key: string,
  names: readonly string[],
): Promise<ReadonlyMap<string, string>> {
  for (;;) {
    const before = await store.get(SPACE, key);
    const known = new Map(fromStored<[string, string][]>(before));
    const epochs = names.map((name) => [name, known.get(name) ?? newSecret()] as const);
    const value = JSON.stringify(epochs);
    if (value === before || (await store.swap(SPACE, key, before, { value }))) return new Map(epochs);
  }
}
