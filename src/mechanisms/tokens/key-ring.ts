import { createPrivateKey, createPublicKey, generateKeyPair, type JsonWebKey, type KeyObject } from 'node:crypto';
import { promisify } from 'node:util';
import { calculateJwkThumbprint, type JWK } from 'jose';
import { REREAD_MS, type Store } from '../../contracts/store.js';
import { fromStored } from '../../session/account.js';
import { andThen, type MaybePromise } from '../../util/maybe-promise.js';
import { UnavailableError } from '../../util/unavailable-error.js';
import { parsePrivateKey } from '../shared/signing-keys.js';

/** It is stored, in a list whose first signs: see docs/store.md. */
export interface StoredKey {
  readonly kid: string;
  readonly alg: string;
  readonly privateJwk: JsonWebKey;
  readonly createdAt: number;
  /** Set once another signs: from then on its tokens are refused. */
  readonly retiresAt?: number;
}

export interface SigningKey extends Omit<StoredKey, 'privateJwk'> {
  readonly privateKey: KeyObject;
  readonly publicKey: KeyObject;
}

/** Gives the keys in force, the one that signs first. Without `isFresh`, they may be half a second old. */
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

// RS256, since every verifier has it (RFC 9068 §2.1).
async function generateKey(): Promise<StoredKey> {
  return toStoredKey((await promisify(generateKeyPair)('rsa', { modulusLength: 2048 })).privateKey, 'RS256');
}

export async function fixedKeyRing(pems: readonly string[]): Promise<KeyRing> {
  const stored = await Promise.all(pems.map(parsePrivateKey).map(({ key, alg }) => toStoredKey(key, alg)));
  const keys = stored.map(toSigningKey);
  return () => keys;
}

/** Of several processes that start at once, one makes the key and all use it. */
export async function storedKeyRing(store: Store, name: string): Promise<KeyRing> {
  let pendingCreation: Promise<string | undefined> | undefined;
  const createFirstKey = async (): Promise<string | undefined> => {
    await store.swap(KEY_SPACE, name, undefined, { value: JSON.stringify([await generateKey()]) });
    return store.get(KEY_SPACE, name);
  };
  // Also later: a store that has come back empty must not need a restart.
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
    if (!isFresh && readAt - cached.readAt < REREAD_MS) return activeKeys();
    return andThen(readOrCreate(), (value) => {
      const keys = value === cached.value ? cached.keys : fromStored<StoredKey[]>(value)?.map(toSigningKey);
      if (value === undefined || keys === undefined)
        throw new UnavailableError('the signing key in the store is unreadable; run `gatechain keys rotate`');
      cached = { value, keys, readAt };
      return activeKeys();
    });
  };
}

export async function listKeys(store: Store, name: string): Promise<StoredKey[]> {
  return (fromStored<StoredKey[]>(await store.get(KEY_SPACE, name)) ?? []).filter(isActive);
}

/** A new key signs from now on. None of the others verifies for longer than `overlap`. */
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
