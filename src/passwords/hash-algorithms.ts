import { pbkdf2, scrypt, timingSafeEqual } from 'node:crypto';
import { promisify } from 'node:util';
import { importNative } from '../util/import-module.js';
import { secretsEqual } from '../util/secrets.js';
import { apr1Digest } from './apr1.js';

/** A hash that has been read. Each function below returns undefined in its place if a parameter is out of bounds. */
export interface ParsedHash {
  /** The algorithm and its parameters. Two hashes with the same `cost` take equally long to check. */
  readonly cost: string;
  /** True for argon2id at a cost that OWASP recommends. Any other hash is upgraded where that is possible. */
  readonly isStrong?: boolean;
  /** The algorithm ignores all bytes of a password after this many. */
  readonly maxPasswordBytes?: number;
  readonly loadLibrary?: () => Promise<unknown>;
  matches(password: string): Promise<boolean>;
}

export interface SaltedDigest {
  readonly salt: Buffer;
  readonly digest: Buffer;
}

const MAX_MEMORY_KIB = 1024 * 1024;
const MAX_ARGON2_PASSES = 64;
// The least of OWASP's equivalent settings: 7 MiB and five passes.
const STRONG_ARGON2_KIB_PASSES = 7168 * 5;
const MAX_PBKDF2_ITERATIONS = 10_000_000;
const MAX_SCRYPT_WORK = 2 ** 24;
const MAX_SCRYPT_FACTOR = 255;
// htpasswd takes no longer password, and each of apr1's rounds reads the password again.
const MAX_APR1_PASSWORD_BYTES = 256;

const PRF_BYTES = { sha1: 20, sha256: 32, sha512: 64 };
export type Prf = keyof typeof PRF_BYTES;

export const importArgon2 = (): Promise<typeof import('@node-rs/argon2')> => importNative('@node-rs/argon2', '2');
export const importBcrypt = (): Promise<typeof import('@node-rs/bcrypt')> => importNative('@node-rs/bcrypt', '1');

const isBetween = (value: number, min: number, max: number): boolean => value >= min && value <= max;

export function argon2Hash(
  { variant, version, m, t, p }: { variant: string; version: number; m: number; t: number; p: number },
  { salt, digest }: SaltedDigest,
): ParsedHash | undefined {
  if (p < 1 || !isBetween(t, 1, MAX_ARGON2_PASSES) || !isBetween(m, 8 * p, MAX_MEMORY_KIB)) return undefined;
  if (salt.length < 8 || digest.length < 12) return undefined;
  const options = {
    // The values of the library's enums `Algorithm` and `Version`.
    algorithm: ['d', 'i', 'id'].indexOf(variant),
    version: [16, 19].indexOf(version),
    memoryCost: m,
    timeCost: t,
    parallelism: p,
    outputLen: digest.length,
    salt,
  };
  return {
    cost: `argon2${variant} ${m} ${t} ${p}`,
    isStrong: variant === 'id' && version === 19 && m * t >= STRONG_ARGON2_KIB_PASSES,
    loadLibrary: importArgon2,
    matches: async (password) => timingSafeEqual(await (await importArgon2()).hashRaw(password, options), digest),
  };
}

/** With `prehash`, bcrypt is given that function's result in place of the password. */
export function bcryptHash(hash: string, prehash?: (password: string) => string): ParsedHash | undefined {
  const cost = /^\$2[aby]\$(0[4-9]|1[0-7])\$[./A-Za-z0-9]{53}$/.exec(hash)?.[1];
  if (cost === undefined) return undefined;
  return {
    cost: `bcrypt ${cost}`,
    ...(!prehash && { maxPasswordBytes: 72 }),
    loadLibrary: importBcrypt,
    matches: async (password) => (await importBcrypt()).verify(prehash?.(password) ?? password, hash),
  };
}

/** A shortened PBKDF2 digest is a valid one, so the caller must check the length that its format prescribes. */
export function pbkdf2Hash(prf: Prf, iterations: number, { salt, digest }: SaltedDigest): ParsedHash | undefined {
  // All iterations run once for each block of the digest.
  const work = iterations * Math.ceil(digest.length / PRF_BYTES[prf]);
  if (!isBetween(work, 1, MAX_PBKDF2_ITERATIONS)) return undefined;
  return {
    cost: `pbkdf2 ${prf} ${work}`,
    matches: async (password) =>
      timingSafeEqual(await promisify(pbkdf2)(password, salt, iterations, digest.length, prf), digest),
  };
}

export function scryptHash(N: number, r: number, p: number, { salt, digest }: SaltedDigest): ParsedHash | undefined {
  // RFC 7914 §2: N is a power of two, above 1 and below 2^(16r).
  if (!Number.isInteger(Math.log2(N)) || !isBetween(Math.log2(N), 1, 16 * r - 1)) return undefined;
  if (r > MAX_SCRYPT_FACTOR || !isBetween(p, 1, MAX_SCRYPT_FACTOR)) return undefined;
  if (128 * N * r > MAX_MEMORY_KIB * 1024 || N * r * p > MAX_SCRYPT_WORK) return undefined;
  if (salt.length === 0 || ![32, 64].includes(digest.length)) return undefined;
  return {
    cost: `scrypt ${N} ${r} ${p}`,
    matches: (password) =>
      new Promise((resolve, reject) =>
        scrypt(password, salt, digest.length, { N, r, p, maxmem: 128 * r * (N + p + 2) }, (error, derived) =>
          error ? reject(error) : resolve(timingSafeEqual(derived, digest)),
        ),
      ),
  };
}

export function apr1Hash(salt: string, digest: string): ParsedHash {
  return {
    cost: 'apr1',
    matches: async (password) =>
      Buffer.byteLength(password) <= MAX_APR1_PASSWORD_BYTES &&
      secretsEqual(await apr1Digest(Buffer.from(password), Buffer.from(salt)), digest),
  };
}
