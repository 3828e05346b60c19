import { LRUCache } from 'lru-cache';

// The end of the signature tells verified tokens apart, and costs far less to hash than the whole.
const KEY_LENGTH = 24;

interface Entry<Value> {
  readonly token: string;
  readonly value: Value;
}

/**
 * What is known of signed tokens that have been verified. One is kept for long only once it has come again, so that tokens which are
 * used once neither push the others out nor burden the collector.
 */
export class TokenCache<Value> {
  private readonly recent = new LRUCache<string, Entry<Value>>({ max: 256 });
  private readonly repeated = new LRUCache<string, Entry<Value>>({
    max: 10_000,
    maxSize: 8 * 1024 * 1024,
    sizeCalculation: ({ token }) => token.length,
  });

  get(token: string): Value | undefined {
    const key = token.slice(-KEY_LENGTH);
    const entry = this.repeated.get(key) ?? this.promote(key);
    return entry?.token === token ? entry.value : undefined;
  }

  set(token: string, value: Value): void {
    const key = token.slice(-KEY_LENGTH);
    (this.repeated.has(key) ? this.repeated : this.recent).set(key, { token, value });
  }

  private promote(key: string): Entry<Value> | undefined {
    const entry = this.recent.peek(key);
    if (entry) this.repeated.set(key, entry);
    return entry;
  }
}
