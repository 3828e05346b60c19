import type { Store } from '../contracts/store.js';
import { fromStored } from '../session/stored-records.js';
import { andThen, type MaybePromise, raise } from '../util/maybe-promise.js';
import { newSecret } from '../util/secrets.js';
import { UnavailableError } from '../util/unavailable-error.js';

/** A user of a `store` directory. The field names are part of the stored format: see docs/reference/store-format.md. */
export interface StoredUser {
  readonly name: string;
  readonly passwordHash: string;
  readonly roles: readonly string[];
  readonly disabled: boolean;
  /** A random value. Changing it ends the user's sessions and remembered logins. */
  readonly version: string;
  readonly createdAt: number;
  readonly email?: string | undefined;
}

/** Names that differ only in letter case or Unicode form fold to the same text. */
export function foldName(name: string): string {
  return name.normalize('NFKC').toLowerCase();
}

const USERS_SPACE = 'users';
const REMOVED_USERS_SPACE = 'removed-users';

// An unreadable record must not count as absent, or anyone could register the name.
function parseUser(value: string): StoredUser {
  return fromStored<StoredUser>(value) ?? raise(new UnavailableError("a user's record in the store cannot be read"));
}

/** The users of one realm. Names that differ only in letter case or Unicode form are one name. */
export class StoredUsers {
  private readonly store: Store;
  private readonly realm: string;

  constructor(store: Store, realm: string) {
    this.store = store;
    this.realm = realm;
  }

  get(name: string): MaybePromise<StoredUser | undefined> {
    return andThen(this.store.get(USERS_SPACE, this.keyOf(name)), (value) =>
      value === undefined ? undefined : parseUser(value),
    );
  }

  async list(): Promise<StoredUser[]> {
    const rows = await this.store.find(USERS_SPACE, this.realm);
    return rows.sort((a, b) => (a.key < b.key ? -1 : 1)).map(({ value }) => parseUser(value));
  }

  /** Undefined when the name is taken. */
  async add(
    name: string,
    passwordHash: string,
    roles: readonly string[],
    email?: string,
  ): Promise<StoredUser | undefined> {
    const user = {
      name: name.normalize(),
      passwordHash,
      roles,
      disabled: false,
      version: newSecret(),
      createdAt: Date.now(),
      email,
    };
    return (await this.write(undefined, user)) ? user : undefined;
  }

  /** Undefined when there is no such user, or none with the `version` that is given. */
  async change(
    name: string,
    changes: Partial<Pick<StoredUser, 'passwordHash' | 'roles' | 'disabled' | 'email'>>,
    version?: string,
  ): Promise<StoredUser | undefined> {
    const endsLogins = changes.passwordHash !== undefined || changes.disabled === true;
    for (;;) {
      const value = await this.store.get(USERS_SPACE, this.keyOf(name));
      if (value === undefined || (version !== undefined && parseUser(value).version !== version)) return undefined;
      const user: StoredUser = { ...parseUser(value), ...changes, ...(endsLogins && { version: newSecret() }) };
      if (await this.write(value, user)) return user;
    }
  }

  /** Replaces a hash with another of the same password, so logins go on. Does nothing if the hash has changed since. */
  async rehash(name: string, oldHash: string, passwordHash: string): Promise<void> {
    for (;;) {
      const value = await this.store.get(USERS_SPACE, this.keyOf(name));
      const user = value === undefined ? undefined : parseUser(value);
      if (user?.passwordHash !== oldHash || (await this.write(value, { ...user, passwordHash }))) return;
    }
  }

  /**
   * A removed user's name stays taken, since a stranger who registered it would inherit the user's application data.
   */
  async isTaken(name: string): Promise<boolean> {
    return (
      (await this.get(name)) !== undefined ||
      (await this.store.get(REMOVED_USERS_SPACE, this.keyOf(name))) !== undefined
    );
  }

  async remove(name: string): Promise<StoredUser | undefined> {
    if ((await this.store.get(USERS_SPACE, this.keyOf(name))) === undefined) return undefined;
    await this.store.swap(REMOVED_USERS_SPACE, this.keyOf(name), undefined, { value: 'true' });
    const value = await this.store.take(USERS_SPACE, this.keyOf(name));
    return value === undefined ? undefined : parseUser(value);
  }

  private write(expected: string | undefined, user: StoredUser): MaybePromise<boolean> {
    return this.store.swap(USERS_SPACE, this.keyOf(user.name), expected, {
      value: JSON.stringify(user),
      owner: this.realm,
    });
  }

  private keyOf(name: string): string {
    return JSON.stringify([this.realm, foldName(name)]);
  }
}
