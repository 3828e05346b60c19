import { createPrivateKey, createPublicKey, type KeyObject } from 'node:crypto';
import { parsePem } from '../../policy/values.js';
import { ParseError } from '../../util/parse-error.js';

const RSA_ALGORITHMS = ['RS256', 'RS384', 'RS512', 'PS256', 'PS384', 'PS512'] as const;
const EDDSA_ALGORITHMS = ['EdDSA', 'Ed25519'] as const;
const HMAC_ALGORITHMS = ['HS256', 'HS384', 'HS512'] as const;
export const ASYMMETRIC_ALGORITHMS = [...RSA_ALGORITHMS, 'ES256', 'ES384', 'ES512', ...EDDSA_ALGORITHMS] as const;
export const ALGORITHMS = [...ASYMMETRIC_ALGORITHMS, ...HMAC_ALGORITHMS] as const;

const ALGORITHM_BY_CURVE: Readonly<Record<string, string>> = {
  prime256v1: 'ES256',
  secp384r1: 'ES384',
  secp521r1: 'ES512',
};
const MIN_RSA_BITS = 2048;

/** A key given in the policy, and the algorithms that it may be used with (RFC 8725 §3.1). */
export interface FixedKey {
  readonly key: KeyObject | Uint8Array;
  readonly algorithms: readonly string[];
}

export function parseSecret(secret: string): FixedKey {
  if (secret.includes('-----BEGIN ')) {
    throw new ParseError(
      '`secret` holds a PEM key. As a shared secret, a public key lets anyone sign.',
      'Give it as `publicKey`.',
    );
  }
  const key = new TextEncoder().encode(secret);
  // RFC 7518 §3.2: an HMAC key must be at least as long as the hash output.
  const algorithms = HMAC_ALGORITHMS.filter((name) => key.length * 8 >= Number(name.slice(2)));
  if (algorithms.length > 0) return { key, algorithms };
  throw new ParseError(
    'The secret is shorter than 32 bytes, so it could be guessed from one token.',
    'Make one with: openssl rand -hex 32',
  );
}

export function parsePublicKey(text: string): FixedKey {
  const pem = parsePem(text);
  if (pem.includes('PRIVATE KEY')) {
    throw new ParseError('`publicKey` holds a private key.', 'Give its public half: openssl pkey -in key.pem -pubout');
  }
  let key: KeyObject;
  try {
    key = createPublicKey(pem);
  } catch {
    throw new ParseError(
      'The PEM text is not a public key or certificate.',
      'Copy it whole, from the BEGIN line to the END line.',
    );
  }
  return { key, algorithms: usableAlgorithms(key) };
}

function usableAlgorithms(key: KeyObject): readonly string[] {
  const algorithms = algorithmsOf(key);
  if (algorithms.length > 0) return algorithms;
  throw new ParseError(
    'This key is too weak, or of a kind that is not supported.',
    'Use RSA of 2048 bits or more, P-256, P-384, P-521 or Ed25519.',
  );
}

function algorithmsOf({ asymmetricKeyType: type, asymmetricKeyDetails: details }: KeyObject): readonly string[] {
  if (type === 'rsa') return (details?.modulusLength ?? 0) >= MIN_RSA_BITS ? RSA_ALGORITHMS : [];
  if (type === 'ed25519') return EDDSA_ALGORITHMS;
  const algorithm = ALGORITHM_BY_CURVE[details?.namedCurve ?? ''];
  return algorithm ? [algorithm] : [];
}

/** Parses a PEM signing key, and picks the algorithm to sign with. */
export function parsePrivateKey(text: string): { readonly key: KeyObject; readonly alg: string } {
  const pem = parsePem(text);
  let key: KeyObject;
  try {
    key = createPrivateKey(pem);
  } catch {
    throw new ParseError(
      'The PEM text is not a private key, or has a passphrase.',
      'Make one with: openssl genpkey -algorithm RSA',
    );
  }
  return { key, alg: usableAlgorithms(key)[0] as string };
}
