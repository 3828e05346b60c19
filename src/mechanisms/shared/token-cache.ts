import { LRUCache } from 'lru-cache';

// The cache key is the end of the signature, which tells verified tokens apart and is far cheaper to hash than the
// whole token.
const KEY_LENGTH = 24;
const MAX_ENTRIES = 10_000;

/**
 * Hashes to a small integer, which V8 stores without allocating. A collision only gets a token cached on its first use.
 */
function fingerprintOf(key: string): number {
  let fingerprint = 0;
  for (let index = 0; index < key.length; index++)
    fingerprint = (Math.imul(fingerprint, 131) + key.charCodeAt(index)) & 0x3fffffff;
  return fingerprint;
}

/**
 * Results for signed tokens that have been verified. A token is cached on its second use, so that single-use tokens
 * neither evict the others nor add work for the garbage collector.
 */
export class TokenCache<Value> {
  private readonly seenOnce = new LRUCache<number, true>({ max: MAX_ENTRIES });
  private readonly entries = new LRUCache<string, { readonly token: string; readonly value: Value }>({
    max: MAX_ENTRIES,
    maxSize: 8 * 1024 * 1024,
    sizeCalculation: ({ token }) => token.length,
  });

  get(token: string): Value | undefined {
    const entry = this.entries.get(token.slice(-KEY_LENGTH));
    return entry?.token === token ? entry.value : undefined;
  }

  set(token: string, value: Value): void {
    const key = token.slice(-KEY_LENGTH);
    const fingerprint = fingerprintOf(key);
    if (this.seenOnce.has(fingerprint)) this.entries.set(key, { token, value });
    else this.seenOnce.set(fingerprint, true);
  }
}
