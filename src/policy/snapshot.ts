import { types } from 'node:util';
import { runAtOnce, type Steps } from '../util/sliced-work.js';
import { type Origin, originOf, recordOrigin, type SourceFile } from './positions.js';

export type UserFunction = (...args: never[]) => unknown;

/** A primitive is stored as it is. An object or a function is stored as an index into the snapshot's tables. */
type Slot = string | number | bigint | boolean | null | undefined | { object: number } | { function: number };

export interface ObjectRecord {
  readonly kind: 'array' | 'object' | 'null-prototype';
  /** Empty for an array. */
  readonly keys: readonly string[];
  readonly slots: readonly Slot[];
  readonly origin: (Omit<Origin, 'file'> & { readonly file: number }) | undefined;
}

declare const VALUE: unique symbol;

/** A deep copy of a value, with its source positions. The tables are flat, so they can be copied in time slices. */
export interface Snapshot<Value = unknown> {
  /** The first record is an array whose only item is the value. */
  readonly objects: readonly ObjectRecord[];
  readonly functions: readonly UserFunction[];
  readonly files: readonly SourceFile[];
  readonly [VALUE]?: Value;
}

/** Undefined if a copy could behave differently: the value holds a class instance, a proxy, a getter or a symbol. */
export function* takeSnapshot<Value>(value: Value): Steps<Snapshot<Value> | undefined> {
  const objectIndexes = new Map<object, number>([[[value], 0]]);
  const functions = new Map<UserFunction, number>();
  const files = new Map<SourceFile, number>();
  const slotOf = (item: unknown): Slot => {
    if (typeof item === 'function') return { function: indexOrAdd(functions, item as UserFunction) };
    return typeof item === 'object' && item !== null ? { object: indexOrAdd(objectIndexes, item) } : (item as Slot);
  };
  const objects: ObjectRecord[] = [];
  // The loop also visits the objects that `slotOf` adds meanwhile.
  for (const object of objectIndexes.keys()) {
    const kind = kindOf(object);
    if (kind === undefined) return undefined;
    const keys = Reflect.ownKeys(object);
    if (Array.isArray(object) && (keys.pop() !== 'length' || keys.length !== object.length)) return undefined;
    const slots: Slot[] = [];
    for (const key of keys) {
      const property = Object.getOwnPropertyDescriptor(object, key);
      if (typeof key === 'symbol' || !property?.enumerable || !('value' in property)) return undefined;
      // `JSON.stringify` calls a `toJSON`, which another thread could not.
      if (typeof property.value === 'symbol' || key === 'toJSON') return undefined;
      slots.push(slotOf(property.value));
    }
    const origin = originOf(object);
    objects.push({
      kind,
      keys: kind === 'array' ? [] : (keys as string[]),
      slots,
      origin: origin && { ...origin, file: indexOrAdd(files, origin.file) },
    });
    yield;
  }
  return { objects, functions: [...functions.keys()], files: [...files.keys()] };
}

/** Runs `takeSnapshot` to its end without yielding. */
export function takeSnapshotSync<Value>(value: Value): Snapshot<Value> | undefined {
  return runAtOnce(takeSnapshot(value));
}

/** Builds a new copy of the value. Two references to one object still lead to one object. */
export function* restoreSnapshot<Value>({ objects, functions, files }: Snapshot<Value>): Steps<Value> {
  const copies = new Map<number, object>();
  const copyOf = (index: number): object => {
    const kind = objects[index]?.kind;
    const copy: object = copies.get(index) ?? (kind === 'array' ? [] : kind === 'object' ? {} : Object.create(null));
    copies.set(index, copy);
    return copy;
  };
  const valueIn = (slot: Slot): unknown => {
    if (typeof slot !== 'object' || slot === null) return slot;
    return 'object' in slot ? copyOf(slot.object) : functions[slot.function];
  };
  for (const [index, { keys, slots, origin }] of objects.entries()) {
    const copy = copyOf(index);
    for (const [position, slot] of slots.entries()) {
      // An assignment to the key `__proto__` would set the prototype.
      const property = { value: valueIn(slot), enumerable: true, writable: true, configurable: true };
      Object.defineProperty(copy, keys[position] ?? position, property);
    }
    if (origin) recordOrigin(copy, { ...origin, file: files[origin.file] as SourceFile });
    yield;
  }
  return (copyOf(0) as [Value])[0];
}

/** The item's index in the table. A new item is added, with the next index. */
export function indexOrAdd<Item>(table: Map<Item, number>, item: Item): number {
  const index = table.get(item) ?? table.size;
  table.set(item, index);
  return index;
}

function kindOf(object: object): ObjectRecord['kind'] | undefined {
  if (types.isProxy(object)) return undefined;
  const prototype: unknown = Object.getPrototypeOf(object);
  if (Array.isArray(object)) return prototype === Array.prototype ? 'array' : undefined;
  if (prototype === null) return 'null-prototype';
  return prototype === Object.prototype ? 'object' : undefined;
}
