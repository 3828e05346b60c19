import type { User } from '../contracts/directory.js';
import type { StoreContext } from '../contracts/store.js';
import { fromStored } from '../session/stored-records.js';
import { digestOf, newSecret } from '../util/secrets.js';
import { UnavailableError } from '../util/unavailable-error.js';
import type { DirectoryClient } from './external-directory.js';

/** The last time that the gate set a user's password. The field names are part of the stored format: see docs/reference/store-format.md. */
interface PasswordChange {
  readonly id: string;
  readonly at: number;
}

const SPACE = 'password-changes';
const CLOCK_TOLERANCE_MS = 10_000;
const MAX_REPLACE_ATTEMPTS = 5;

/**
 * Makes a user's `version` change whenever the gate sets their password, for a directory that may give no version, or
 * reads it after the password. Ending the user's logins is not enough: one with the old password may be under way, or
 * come from another instance's cache, and be stored afterwards.
 */
export async function trackPasswordChanges(client: DirectoryClient, context: StoreContext): Promise<DirectoryClient> {
  const { verify, find, passwordWriter } = client;
  if (!find || !passwordWriter) return client;
  const { findByLogin } = passwordWriter;
  const store = await context.store();
  const keyOf = ({ name }: User): string => digestOf(JSON.stringify([context.name, name]));
  const changeOf = async (user: User): Promise<PasswordChange | undefined> =>
    fromStored(await store.get(SPACE, keyOf(user)));
  const withChange = (user: User, change: PasswordChange | undefined): User =>
    change ? { ...user, version: digestOf(JSON.stringify([user.version, change.id])) } : user;
  const withLastChange = async (user: User | undefined): Promise<User | undefined> =>
    user && withChange(user, await changeOf(user));

  async function recordChange(user: User): Promise<PasswordChange> {
    const [key, change] = [keyOf(user), { id: newSecret(), at: Date.now() }];
    for (let attempts = 0; attempts < MAX_REPLACE_ATTEMPTS; attempts++) {
      if (await store.swap(SPACE, key, await store.get(SPACE, key), { value: JSON.stringify(change) })) return change;
    }
    throw new UnavailableError("a user's password changes too often to be recorded");
  }

  return {
    async verify(login, guard) {
      const startedAt = Date.now();
      const first = await verify(login, guard);
      if (first.kind !== 'accepted') return first;
      const change = await changeOf(first.principal);
      // The first check may have come before the change, and must not get the version that comes after it.
      const attempt = change && change.at > startedAt - CLOCK_TOLERANCE_MS ? await verify(login) : first;
      return attempt.kind === 'accepted' ? { ...attempt, principal: withChange(attempt.principal, change) } : attempt;
    },
    find: async (lastKnown) => withLastChange(await find(lastKnown)),
    passwordWriter: {
      ...passwordWriter,
      ...(findByLogin && { findByLogin: async (username: string) => withLastChange(await findByLogin(username)) }),
      async set(user, password, current) {
        const changed = await passwordWriter.set(user, password, current);
        return changed && withChange(changed, await recordChange(user));
      },
    },
  };
}
