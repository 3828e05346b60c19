import { isDeepStrictEqual } from 'node:util';
import type { Logger } from '../contracts/logger.js';
import type { MaybePromise } from '../util/maybe-promise.js';
import { Lifetime } from './lifetime.js';

interface SharedResource {
  readonly key: readonly unknown[];
  readonly lifetime: Lifetime;
  readonly value: Promise<unknown>;
  ownerCount: number;
}

/**
 * Reference-counted resources that survive a reload. Each stays open until every lifetime that asked for it has closed.
 */
export class SharedResources {
  private readonly logger: Logger;
  private readonly resources = new Set<SharedResource>();

  constructor(logger: Logger) {
    this.logger = logger;
  }

  /** Returns the resource with a deeply equal `key`, and calls `open` only if there is none. */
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
