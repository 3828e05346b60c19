import { setImmediate as nextTurn } from 'node:timers/promises';

/** Synchronous work that yields wherever it can be paused. */
export type Steps<Result> = Generator<void, Result, void>;

// A proxied request needs several turns of the event loop, and waits for one slice in each.
const SLICE_MS = 4;

/** Runs the steps without a pause. */
export function runAtOnce<Result>(steps: Steps<Result>): Result {
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}

/** Runs the steps in time slices, with a turn of the event loop before each. */
export async function runInSlices<Result>(steps: Steps<Result>): Promise<Result> {
  for (;;) {
    await nextTurn();
    const end = performance.now() + SLICE_MS;
    do {
      const step = steps.next();
      if (step.done) return step.value;
    } while (performance.now() < end);
  }
}

/** `Array.map`, with one step for each item. */
export function* mapInSteps<Item, Result>(
  items: readonly Item[],
  convert: (item: Item, index: number) => Result,
): Steps<Result[]> {
  const results: Result[] = [];
  for (const item of items) {
    results.push(convert(item, results.length));
    yield;
  }
  return results;
}
