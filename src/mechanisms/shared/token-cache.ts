import { LRUCache } from 'lru-cache';

// The end of the signature tells verified tokens apart, and costs far less to hash than the whole.
const KEY_LENGTH = 24;
const MAX_ENTRIES = 10_000;

/** A small integer, which costs the collector nothing. Of two tokens that share one, the second is only kept sooner. */
function fingerprintOf(key: string): number {
  let fingerprint = 0;
  for (let index = 0; index < key.length; index++)
    fingerprint = (Math.imul(fingerprint, 131) + key.charCodeAt(index)) & 0x3fffffff;
  return fingerprint;
}

/**
 * What is known of signed tokens that have been verified. One is kept from its second time on, so that tokens which are used once
 * neither push the others out nor burden the collector.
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
