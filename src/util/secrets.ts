import { createHmac, hash, randomBytes, timingSafeEqual } from 'node:crypto';

/** 256 random bits, in 43 characters that need no escaping. */
export function newSecret(): string {
  return randomBytes(32).toString('base64url');
}

/** Whether the text has the format that `newSecret` produces. */
export function isWellFormedSecret(text: string | undefined): text is string {
  return text !== undefined && /^[\w-]{43}$/.test(text);
}

/** The SHA-256 digest that is stored in place of a secret. */
export function digestOf(text: string): string {
  return hash('sha256', text, 'base64url');
}

/** Derives a secret for one purpose by HMAC. Only a holder of the first secret can compute it. */
export function deriveSecret(secret: string, label: string): string {
  return createHmac('sha256', secret).update(label).digest('base64url');
}

/** Compares in constant time. */
export function secretsEqual(a: string, b: string): boolean {
  return timingSafeEqual(hash('sha256', a, 'buffer'), hash('sha256', b, 'buffer'));
}
