import { LRUCache } from 'lru-cache';

// The end of the signature tells verified tokens apart, and costs far less to hash than the whole.
const KEY_LENGTH = 24;
const MOST = 10_000;

/** A small integer, which costs the collector nothing. Of two tokens that share one, the second is only kept sooner. */
function markOf(key: string): number {
  let mark = 0;
  for (let at = 0; at < key.length; at++) mark = (Math.imul(mark, 131) + key.charCodeAt(at)) & 0x3fffffff;
  return mark;
}

/**
 * What is known of signed tokens that have been verified. One is kept from its second time on, so that tokens which are used once
 * neither push the others out nor burden the collector.
 */
export class TokenCache<Value> {
  private readonly seen = new LRUCache<number, true>({ max: MOST });
  private readonly entries = new LRUCache<string, { readonly token: string; readonly value: Value }>({
    max: MOST,
    maxSize: 8 * 1024 * 1024,
    sizeCalculation: ({ token }) => token.length,
  });

  get(token: string): Value | undefined {
    const entry = this.entries.get(token.slice(-KEY_LENGTH));
    return entry?.token === token ? entry.value : undefined;
  }

  set(token: string, value: Value): void {
    const key = token.slice(-KEY_LENGTH);
    const mark = markOf(key);
    if (this.seen.has(mark)) this.entries.set(key, { token, value });
    else this.seen.set(mark, true);
  }
}
