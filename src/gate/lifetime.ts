import { setMaxListeners } from 'node:events';
import { isDeepStrictEqual } from 'node:util';
import type { Logger } from '../contracts/logger.js';
import type { MaybePromise } from '../util/maybe-promise.js';
import { messageOf } from '../util/redact.js';

/** Things that end together. */
export class Lifetime {
  private readonly logger: Logger;
  private readonly closing = new AbortController();
  private readonly stops: (readonly [part: string, stop: () => unknown])[] = [];
  private closed: Promise<void> | undefined;

  constructor(logger: Logger) {
    this.logger = logger;
    setMaxListeners(0, this.signal);
  }

  get signal(): AbortSignal {
    return this.closing.signal;
  }

  /** What started last stops first. */
  onClose(part: string, stop: () => unknown): void {
    this.stops.unshift([part, stop]);
  }

  close(): Promise<void> {
    this.closed ??= this.stopAll();
    return this.closed;
  }

  private async stopAll(): Promise<void> {
    this.closing.abort();
    for (const [part, stop] of this.stops) {
      try {
        await stop();
      } catch (error) {
        this.logger.error({ part, reason: messageOf(error) }, 'cannot stop');
      }
    }
  }
}

interface Kept {
  readonly key: readonly unknown[];
  readonly lifetime: Lifetime;
  readonly value: Promise<unknown>;
  users: number;
}

/** What the policies of one gate share. Each thing lasts as long as any lifetime that has asked for it. */
export class SharedResources {
  private readonly logger: Logger;
  private readonly kept = new Set<Kept>();

  constructor(logger: Logger) {
    this.logger = logger;
  }

  keep<Value>(
    user: Lifetime,
    key: readonly unknown[],
    open: (lifetime: Lifetime) => MaybePromise<Value>,
  ): Promise<Value> {
    const kept = [...this.kept].find((other) => isDeepStrictEqual(other.key, key)) ?? this.add(key, open);
    kept.users++;
    user.onClose(String(key[0]), () => {
      if (--kept.users > 0) return undefined;
      this.kept.delete(kept);
      return kept.lifetime.close();
    });
    return kept.value as Promise<Value>;
  }

  private add(key: readonly unknown[], open: (lifetime: Lifetime) => unknown): Kept {
    const lifetime = new Lifetime(this.logger);
    const kept = { key, lifetime, value: (async () => open(lifetime))(), users: 0 };
    this.kept.add(kept);
    return kept;
  }
}
