import { setMaxListeners } from 'node:events';
import { isDeepStrictEqual } from 'node:util';
import type { Logger } from '../contracts/logger.js';
import type { MaybePromise } from '../util/maybe-promise.js';
import { messageOf } from '../util/redact.js';

/** Things that end together. */
export class Lifetime {
  private readonly logger: Logger;
  private readonly abortController = new AbortController();
  private readonly closeHandlers: (readonly [part: string, stop: () => unknown])[] = [];
  private closed: Promise<void> | undefined;

  constructor(logger: Logger) {
    this.logger = logger;
    setMaxListeners(0, this.signal);
  }

  get signal(): AbortSignal {
    return this.abortController.signal;
  }

  /** What started last stops first. */
  onClose(part: string, stop: () => unknown): void {
    this.closeHandlers.unshift([part, stop]);
  }

  close(): Promise<void> {
    this.closed ??= this.stopAll();
    return this.closed;
  }

  private async stopAll(): Promise<void> {
    this.abortController.abort();
    for (const [part, stop] of this.closeHandlers) {
      try {
        await stop();
      } catch (error) {
        this.logger.error({ part, reason: messageOf(error) }, 'cannot stop');
      }
    }
  }
}

interface SharedResource {
  readonly key: readonly unknown[];
  readonly lifetime: Lifetime;
  readonly value: Promise<unknown>;
  ownerCount: number;
}

/** What the policies of one gate share. Each thing lasts as long as any lifetime that has asked for it. */
export class SharedResources {
  private readonly logger: Logger;
  private readonly resources = new Set<SharedResource>();

  constructor(logger: Logger) {
    this.logger = logger;
  }

  keep<Value>(
    owner: Lifetime,
    key: readonly unknown[],
    open: (lifetime: Lifetime) => MaybePromise<Value>,
  ): Promise<Value> {
    const resource = [...this.resources].find((other) => isDeepStrictEqual(other.key, key)) ?? this.add(key, open);
    resource.ownerCount++;
    owner.onClose(String(key[0]), () => {
      if (--resource.ownerCount > 0) return undefined;
      this.resources.delete(resource);
      return resource.lifetime.close();
    });
    return resource.value as Promise<Value>;
  }

  private add(key: readonly unknown[], open: (lifetime: Lifetime) => unknown): SharedResource {
    const lifetime = new Lifetime(this.logger);
    const resource = { key, lifetime, value: (async () => open(lifetime))(), ownerCount: 0 };
    this.resources.add(resource);
    return resource;
  }
}
