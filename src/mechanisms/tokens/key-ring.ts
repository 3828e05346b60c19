import { createPrivateKey, createPublicKey, generateKeyPair, type JsonWebKey, type KeyObject } from 'node:crypto';
import { promisify } from 'node:util';
import { calculateJwkThumbprint, type JWK } from 'jose';
import { MAX_STALENESS_MS, type Store } from '../../contracts/store.js';
import { fromStored } from '../../session/stored-records.js';
import { andThen, type MaybePromise } from '../../util/maybe-promise.js';
import { UnavailableError } from '../../util/unavailable-error.js';
import { parsePrivateKey } from '../shared/signing-keys.js';

/** A stored format: see docs/reference/store-format.md. The first key of the stored list is the one that signs. */
export interface StoredKey {
  readonly kid: string;
  readonly alg: string;
  readonly privateJwk: JsonWebKey;
  readonly createdAt: number;
  /** Set when a newer key takes over. After this time, tokens signed with this key are refused. */
  readonly retiresAt?: number;
}

export interface SigningKey extends Omit<StoredKey, 'privateJwk'> {
  readonly privateKey: KeyObject;
  readonly publicKey: KeyObject;
}

/** Returns the active keys, with the signing key first. Without `isFresh`, the list may be half a second old. */
export type KeyRing = (isFresh: boolean) => MaybePromise<readonly SigningKey[]>;

const KEY_SPACE = 'keys';
const MAX_KEYS = 16;

const isActive = ({ retiresAt }: Pick<StoredKey, 'retiresAt'>): boolean =>
  retiresAt === undefined || retiresAt > Date.now();

async function toStoredKey(key: KeyObject, alg: string): Promise<StoredKey> {
  const privateJwk = key.export({ format: 'jwk' });
  return { kid: await calculateJwkThumbprint(privateJwk as JWK), alg, privateJwk, createdAt: Date.now() };
}

function toSigningKey({ privateJwk, ...rest }: StoredKey): SigningKey {
  const privateKey = createPrivateKey({ key: privateJwk, format: 'jwk' });
  return { ...rest, privateKey, publicKey: createPublicKey(privateKey) };
}

// RS256, since every verifier must support it (RFC 9068 §2.1).
async function generateKey(): Promise<StoredKey> {
  return toStoredKey((await promisify(generateKeyPair)('rsa', { modulusLength: 2048 })).privateKey, 'RS256');
}

export async function fixedKeyRing(pems: readonly string[]): Promise<KeyRing> {
  const stored = await Promise.all(pems.map(parsePrivateKey).map(({ key, alg }) => toStoredKey(key, alg)));
  const keys = stored.map(toSigningKey);
  return () => keys;
}

/** Creates the first key if there is none. When several processes start at once, one key wins and all use it. */
export async function storedKeyRing(store: Store, name: string): Promise<KeyRing> {
  let pendingCreation: Promise<string | undefined> | undefined;
  const createFirstKey = async (): Promise<string | undefined> => {
    await store.swap(KEY_SPACE, name, undefined, { value: JSON.stringify([await generateKey()]) });
    return store.get(KEY_SPACE, name);
  };
  // Runs on every read, not only at start, so that a store which has lost its data needs no restart of the gate.
  const readOrCreate = (): MaybePromise<string | undefined> =>
    andThen(store.get(KEY_SPACE, name), (value) => {
      if (value !== undefined) return value;
      pendingCreation ??= createFirstKey().finally(() => {
        pendingCreation = undefined;
      });
      return pendingCreation;
    });
  await readOrCreate();
  let cached = { value: '', keys: [] as readonly SigningKey[], readAt: Number.NEGATIVE_INFINITY };
  const activeKeys = (): readonly SigningKey[] =>
    cached.keys.length === 1 ? cached.keys : cached.keys.filter(isActive);
  return (isFresh) => {
    const readAt = performance.now();
    if (!isFresh && readAt - cached.readAt < MAX_STALENESS_MS) return activeKeys();
    return andThen(readOrCreate(), (value) => {
      const keys = value === cached.value ? cached.keys : fromStored<StoredKey[]>(value)?.map(toSigningKey);
      if (value === undefined || keys === undefined)
        throw new UnavailableError('the signing key in the store is unreadable; run `gatechain keys rotate`');
      cached = { value, keys, readAt };
      return activeKeys();
    });
  };
}

/** The JWK Set (RFC 7517 §5) of these keys. */
export function publicKeySet(keys: readonly SigningKey[]): object {
  return {
    keys: keys.map(({ publicKey, kid, alg }) => ({ ...publicKey.export({ format: 'jwk' }), kid, alg, use: 'sig' })),
  };
}

export async function listKeys(store: Store, name: string): Promise<StoredKey[]> {
  return (fromStored<StoredKey[]>(await store.get(KEY_SPACE, name)) ?? []).filter(isActive);
}

/** Adds a key that signs from now on. The older keys keep verifying for at most `overlapMs`. */
export async function rotateKeys(store: Store, name: string, overlapMs: number): Promise<void> {
  const key = await generateKey();
  for (;;) {
    const value = await store.get(KEY_SPACE, name);
    const overlapEnd = Date.now() + overlapMs;
    const olderKeys = (fromStored<StoredKey[]>(value) ?? []).map((old) => ({
      ...old,
      retiresAt: Math.min(old.retiresAt ?? overlapEnd, overlapEnd),
    }));
    if (
      await store.swap(KEY_SPACE, name, value, {
        value: JSON.stringify([key, ...olderKeys.filter(isActive)].slice(0, MAX_KEYS)),
      })
    )
      return;
  }
}
