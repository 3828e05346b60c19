import type { Finding } from '../../../policy/findings.js';
import type { SourceFile } from '../../../policy/positions.js';
import { indexOrAdd, type ObjectRecord, type Snapshot, type UserFunction } from '../../../policy/snapshot.js';
import { mapInSteps, type Steps } from '../../../util/sliced-work.js';

/**
 * A snapshot in a message between threads. Node deserialises a whole message in one blocking step, so the objects
 * travel as batches of bytes.
 */
export interface SerializedSnapshot {
  readonly batches: readonly Uint8Array[];
  /** Equal ids mean the same function. */
  readonly functions: readonly number[];
  readonly files: readonly (Omit<SourceFile, 'lines'> & { readonly text: string })[];
}

export interface JobRequest {
  readonly name: string;
  readonly args: readonly SerializedSnapshot[];
}

/** A job's result, or what it threw: a `PolicyError`, a `ParseError`, or another error. */
export type JobOutcome =
  | { readonly result: unknown }
  | { readonly findings: readonly Finding[] }
  | { readonly message: string; readonly fix: string | undefined };

const BATCH_SIZE = 200;

// Loaded on first use, to keep it out of the start-up time.
const v8 = (): typeof import('node:v8') => process.getBuiltinModule('node:v8');

/** The snapshots of one message share `functionIds`, so a function that is in two policies arrives as one. */
export function* serialize(
  { objects, functions, files }: Snapshot,
  functionIds = new Map<UserFunction, number>(),
): Steps<SerializedSnapshot> {
  const batches: Uint8Array[] = [];
  for (let start = 0; start < objects.length; start += BATCH_SIZE) {
    batches.push(v8().serialize(objects.slice(start, start + BATCH_SIZE)));
    yield;
  }
  return {
    batches,
    functions: yield* mapInSteps(functions, (fn) => indexOrAdd(functionIds, fn)),
    files: files.map(({ lines, ...file }) => ({ ...file, text: lines.join('\n') })),
  };
}

/** The snapshots of one message share `stubs`, so equal function ids give the same stub. */
export function* deserialize(
  { batches, functions, files }: SerializedSnapshot,
  stubs = new Map<number, UserFunction>(),
): Steps<Snapshot> {
  const objects: ObjectRecord[] = [];
  for (const batch of batches) {
    objects.push(...(v8().deserialize(batch) as ObjectRecord[]));
    yield;
  }
  for (const id of functions) if (!stubs.has(id)) stubs.set(id, createStub());
  return {
    objects,
    functions: functions.map((id) => stubs.get(id) as UserFunction),
    files: files.map(({ text, ...file }) => ({ ...file, lines: text.split('\n') })),
  };
}

/** The analysis never calls a user's function. It only tests whether two are the same. */
function createStub(): UserFunction {
  return () => {
    throw new Error("A policy's function cannot be called in the reload thread.");
  };
}
