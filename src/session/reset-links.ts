import type { Store } from '../contracts/store.js';
import { digestOf, newSecret, secretsEqual } from '../util/secrets.js';
import { UnavailableError } from '../util/unavailable-error.js';
import { fromStored } from './stored-records.js';
import type { UserRef } from './user-logins.js';

/** The field names are part of the stored format: see docs/reference/store-format.md. */
export interface ResetLink {
  readonly via: string;
  /** The name as it was typed, by which the directory finds the user again. */
  readonly login: string;
  /** A digest of the user, their version and their address. The link ends when one of them changes. */
  readonly recipient: string;
  readonly createdAt: number;
}

interface StoredLink extends ResetLink {
  readonly secretDigest: string;
}

export interface FoundLink extends ResetLink {
  /** Uses the link up. Among concurrent requests, exactly one gets true. */
  use(): Promise<boolean>;
  /** Makes a used link work again, unless it has been replaced or ended since. */
  restore(): Promise<unknown>;
}

const SPACE = 'resets';
// The entry's key, and the secret.
const CODE_PATTERN = /^([\w-]{43})([\w-]{43})$/;
const MAX_REPLACE_ATTEMPTS = 5;

/** A user has one entry, so a newer link ends the older one, and requests cannot fill the store. */
export function resetKeyOf({ directory, name }: UserRef): string {
  return digestOf(JSON.stringify([directory, name]));
}

/** Resolves to the link's code. */
export async function createResetLink(store: Store, user: UserRef, link: ResetLink, ttlMs: number): Promise<string> {
  const [key, secret] = [resetKeyOf(user), newSecret()];
  const entry = {
    value: JSON.stringify({ ...link, secretDigest: digestOf(secret) }),
    expiresAt: link.createdAt + ttlMs,
  };
  for (let attempts = 0; attempts < MAX_REPLACE_ATTEMPTS; attempts++) {
    if (await store.swap(SPACE, key, await store.get(SPACE, key), entry)) return key + secret;
  }
  throw new UnavailableError("a user's reset link changes too often to be replaced");
}

export async function findResetLink(store: Store, code: string, ttlMs: number): Promise<FoundLink | undefined> {
  const [, key, secret] = CODE_PATTERN.exec(code) ?? [];
  if (key === undefined || secret === undefined) return undefined;
  const value = await store.get(SPACE, key);
  const link = fromStored<StoredLink>(value);
  if (!value || !link || !secretsEqual(digestOf(secret), link.secretDigest)) return undefined;
  // The policy's `ttl` may have been shortened since the link was made.
  const expiresAt = link.createdAt + ttlMs;
  if (expiresAt <= Date.now()) return undefined;
  const used = JSON.stringify({ secretDigest: `used ${link.secretDigest}` });
  return {
    ...link,
    use: async () => store.swap(SPACE, key, value, { value: used, expiresAt }),
    restore: async () => store.swap(SPACE, key, used, { value, expiresAt }),
  };
}

export async function endResetLink(store: Store, user: UserRef): Promise<void> {
  await store.take(SPACE, resetKeyOf(user));
}
