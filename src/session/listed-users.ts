import { MAX_STALENESS_MS, type Store } from '../contracts/store.js';
import type { MaybePromise } from '../util/maybe-promise.js';
import { newSecret } from '../util/secrets.js';
import { fromStored, ownerOf } from './stored-records.js';

interface UserListing {
  readonly via: string;
  readonly directory: string;
  /** The users who may log in now. */
  readonly names: readonly string[];
  /** The store's spaces in which the mechanism keeps its logins. */
  readonly spaces: readonly string[];
}

// The name of the space is part of the stored format: see docs/reference/store-format.md.
const SPACE = 'rosters';
// Marks the epoch of a name that the latest start did not list, but an older instance still does. The next start
// discards such an epoch.
const READDED_PREFIX = '~';

/**
 * Records the users that a directory lists, and ends the logins of those who have been removed since the last start.
 */
export async function endLoginsOfRemovedUsers(
  store: Store,
  { via, directory, names, spaces }: UserListing,
): Promise<void> {
  const key = JSON.stringify([via, directory]);
  const [storedValue, value] = [await store.get(SPACE, key), JSON.stringify(names)];
  if (storedValue === value) return;
  const listed = new Set(names);
  for (const name of fromStored<string[]>(storedValue)?.filter((other) => !listed.has(other)) ?? []) {
    for (const space of spaces) {
      for (const login of await store.find(space, ownerOf(via, name))) await store.take(space, login.key);
    }
  }
  await store.swap(SPACE, key, storedValue, { value });
}

/**
 * A random value for each name, which stays the same as long as every start lists the name. As part of a version, it
 * keeps old tokens from becoming valid again when a removed name is added back. The values are reread regularly, since
 * an instance with another policy may have dropped one.
 */
export class Epochs {
  private readonly store: Store;
  private readonly key: string;
  private readonly names: readonly string[];
  private cached: ReadonlyMap<string, string> = new Map();
  private readAt = Number.NEGATIVE_INFINITY;

  constructor(store: Store, key: string, names: readonly string[]) {
    this.store = store;
    this.key = key;
    this.names = names;
  }

  epochOf(name: string, isFresh: boolean): MaybePromise<string | undefined> {
    if (!isFresh && performance.now() - this.readAt < MAX_STALENESS_MS) return this.cached.get(name);
    return this.sync(true).then(() => this.cached.get(name));
  }

  /** Called at the start: discards the epochs of the names that this policy does not list. */
  dropUnlisted(): Promise<void> {
    return this.sync(false);
  }

  private async sync(keepsUnlisted: boolean): Promise<void> {
    for (;;) {
      const readAt = performance.now();
      const storedValue = await this.store.get(SPACE, this.key);
      const stored = fromStored<[string, string][]>(storedValue) ?? [];
      const epochs = new Map(
        keepsUnlisted
          ? stored
          : stored.filter(([name, epoch]) => this.names.includes(name) && !epoch.startsWith(READDED_PREFIX)),
      );
      for (const name of this.names)
        if (!epochs.has(name)) epochs.set(name, (keepsUnlisted ? READDED_PREFIX : '') + newSecret());
      const value = JSON.stringify([...epochs]);
      if (value !== storedValue && !(await this.store.swap(SPACE, this.key, storedValue, { value }))) continue;
      [this.cached, this.readAt] = [epochs, readAt];
      return;
    }
  }
}
