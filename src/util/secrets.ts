import { createHmac, hash, randomBytes, timingSafeEqual } from 'node:crypto';

/** 256 random bits, in 43 characters that need no escaping. */
export function newSecret(): string {
  return randomBytes(32).toString('base64url');
}

export function isSecret(text: string | undefined): text is string {
  return text !== undefined && /^[\w-]{43}$/.test(text);
}

/** What is stored in a secret's place. */
export function digestOf(text: string): string {
  return hash('sha256', text, 'base64url');
}

/** Another secret, which only someone who has the first can make. */
export function deriveSecret(secret: string, label: string): string {
  return createHmac('sha256', secret).update(label).digest('base64url');
}

export function sameSecret(a: string, b: string): boolean {
  return timingSafeEqual(hash('sha256', a, 'buffer'), hash('sha256', b, 'buffer'));
}
