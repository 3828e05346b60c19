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

export interface Key extends Omit<StoredKey, 'privateJwk'> {
  readonly privateKey: KeyObject;
  readonly publicKey: KeyObject;
}

/** Gives the keys in force, the one that signs first. Without `isFresh`, they may be half a second old. */
export type KeyRing = (isFresh: boolean) => MaybePromise<readonly Key[]>;

const SPACE = 'keys';
const MOST_KEYS = 16;

const isInForce = ({ retiresAt }: Pick<StoredKey, 'retiresAt'>): boolean =>
  retiresAt === undefined || retiresAt > Date.now();

async function toStored(key: KeyObject, alg: string): Promise<StoredKey> {
  const privateJwk = key.export({ format: 'jwk' });
  return { kid: await calculateJwkThumbprint(privateJwk as JWK), alg, privateJwk, createdAt: Date.now() };
}

function toKey({ privateJwk, ...rest }: StoredKey): Key {
  const privateKey = createPrivateKey({ key: privateJwk, format: 'jwk' });
  return { ...rest, privateKey, publicKey: createPublicKey(privateKey) };
}

// RS256, since every verifier has it (RFC 9068 §2.1).
async function newKey(): Promise<StoredKey> {
  return toStored((await promisify(generateKeyPair)('rsa', { modulusLength: 2048 })).privateKey, 'RS256');
}

export async function givenRing(pems: readonly string[]): Promise<KeyRing> {
  const stored = await Promise.all(pems.map(parsePrivateKey).map(({ key, alg }) => toStored(key, alg)));
  const keys = stored.map(toKey);
  return () => keys;
}

/** Of several processes that start at once, one makes the key and all use it. */
export async function storedRing(store: Store, name: string): Promise<KeyRing> {
  let making: Promise<string | undefined> | undefined;
  const make = async (): Promise<string | undefined> => {
    await store.swap(SPACE, name, undefined, { value: JSON.stringify([await newKey()]) });
    return store.get(SPACE, name);
  };
  // Also later: a store that has come back empty must not need a restart.
  const read = (): MaybePromise<string | undefined> =>
    andThen(store.get(SPACE, name), (value) => {
      if (value !== undefined) return value;
      making ??= make().finally(() => {
        making = undefined;
      });
      return making;
    });
  await read();
  let known = { value: '', keys: [] as readonly Key[], readAt: Number.NEGATIVE_INFINITY };
  const inForce = (): readonly Key[] => (known.keys.length === 1 ? known.keys : known.keys.filter(isInForce));
  return (isFresh) => {
    const readAt = performance.now();
    if (!isFresh && readAt - known.readAt < REREAD_MS) return inForce();
    return andThen(read(), (value) => {
      const keys = value === known.value ? known.keys : fromStored<StoredKey[]>(value)?.map(toKey);
      if (value === undefined || keys === undefined)
        throw new UnavailableError('the signing key in the store is unreadable; run `gatechain keys rotate`');
      known = { value, keys, readAt };
      return inForce();
    });
  };
}

export async function listKeys(store: Store, name: string): Promise<StoredKey[]> {
  return (fromStored<StoredKey[]>(await store.get(SPACE, name)) ?? []).filter(isInForce);
}

/** A new key signs from now on. None of the others verifies for longer than `overlap`. */
export async function rotateKeys(store: Store, name: string, overlap: number): Promise<void> {
  const key = await newKey();
  for (;;) {
    const value = await store.get(SPACE, name);
    const latest = Date.now() + overlap;
    const older = (fromStored<StoredKey[]>(value) ?? []).map((old) => ({
      ...old,
      retiresAt: Math.min(old.retiresAt ?? latest, latest),
    }));
    if (
      await store.swap(SPACE, name, value, {
        value: JSON.stringify([key, ...older.filter(isInForce)].slice(0, MOST_KEYS)),
      })
    )
      return;
  }
}
