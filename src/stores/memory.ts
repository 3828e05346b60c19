import * as z from 'zod';
import type { Store, StoredValue, StoreEntry, StoreType } from '../contracts/store.js';
import { strictObject } from '../policy/schema/builders.js';
import { UnavailableError } from '../util/unavailable-error.js';
import { type LocalTable, storeFromTable } from './local-table.js';

const schema = strictObject({ type: z.literal('memory'), maxEntries: z.int().min(1).optional() });

const SWEEP_MS = 60_000;

interface Space {
  /** In the order in which they were last written. */
  readonly entries: Map<string, StoreEntry>;
  readonly keysByOwner: Map<string, Set<string>>;
}

class MemoryTable implements LocalTable {
  private readonly spaces = new Map<string, Space>();
  private readonly maxEntries: number;
  private sweptAt = Date.now();

  constructor(maxEntries: number) {
    this.maxEntries = maxEntries;
  }

  read(space: string, key: string): StoreEntry | undefined {
    const entry = this.spaces.get(space)?.entries.get(key);
    return entry?.expiresAt !== undefined && entry.expiresAt <= Date.now() ? undefined : entry;
  }

  write(spaceName: string, key: string, entry: StoreEntry): void {
    this.remove(spaceName, key);
    if (Date.now() - this.sweptAt > SWEEP_MS) this.sweep();
    const space: Space = this.spaces.get(spaceName) ?? { entries: new Map(), keysByOwner: new Map() };
    this.spaces.set(spaceName, space);
    if (space.entries.size >= this.maxEntries) this.evictOldest(spaceName, space);
    space.entries.set(key, entry);
    if (entry.owner !== undefined)
      space.keysByOwner.set(entry.owner, (space.keysByOwner.get(entry.owner) ?? new Set<string>()).add(key));
  }

  remove(spaceName: string, key: string): void {
    const space = this.spaces.get(spaceName);
    const owner = space?.entries.get(key)?.owner;
    space?.entries.delete(key);
    if (owner === undefined) return;
    const keys = space?.keysByOwner.get(owner);
    keys?.delete(key);
    if (keys?.size === 0) space?.keysByOwner.delete(owner);
  }

  findByOwner(space: string, owner: string): StoredValue[] {
    return [...(this.spaces.get(space)?.keysByOwner.get(owner) ?? [])].flatMap((key) => {
      const entry = this.read(space, key);
      return entry ? { key, value: entry.value } : [];
    });
  }

  run<Result>(_mode: unknown, work: () => Result): Result {
    return work();
  }

  close(): void {}

  /**
   * Evicts the entry that was written longest ago, but never one without an expiry. Each space has its own limit, so
   * that a flood of counters ends no session.
   */
  private evictOldest(spaceName: string, { entries }: Space): void {
    for (const [key, { expiresAt }] of entries) {
      if (expiresAt === undefined) continue;
      this.remove(spaceName, key);
      return;
    }
    throw new UnavailableError(`the memory store is full of ${spaceName}; raise store.maxEntries`);
  }

  private sweep(): void {
    this.sweptAt = Date.now();
    for (const [spaceName, { entries }] of this.spaces) {
      for (const key of entries.keys()) if (this.read(spaceName, key) === undefined) this.remove(spaceName, key);
    }
  }
}

export function memoryStore(maxEntries = 100_000): Store {
  return storeFromTable(new MemoryTable(maxEntries));
}

export const memory = {
  schema,
  open: async ({ maxEntries }) => memoryStore(maxEntries),
} satisfies StoreType<z.output<typeof schema>>;
