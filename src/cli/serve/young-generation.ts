import { PerformanceObserver } from 'node:perf_hooks';
import { getHeapSpaceStatistics, setFlagsFromString } from 'node:v8';

/** V8 would grow each of the young generation's two halves to 16 MiB, and further on newer versions of Node. */
const SEMI_SPACE_BYTES = 8 * 2 ** 20;

/**
 * Stops V8's young generation from growing, unless the user has set its size. Call the result once the policy is loaded:
 * from then on it may grow to `SEMI_SPACE_BYTES`, also after V8 has shrunk it in a quiet period.
 *
 * V8 reads `--max-semi-space-size` only before any code runs, but reads its growth factor each time that it grows.
 * This affects the whole process, so only `serve` and its workers call it, never the library.
 */
export function limitYoungGeneration(): () => void {
  const flags = [...process.execArgv, process.env.NODE_OPTIONS].join(' ');
  if (/semi[-_]space/.test(flags) || process.versions.bun || process.versions.deno) return () => undefined;
  let current = 2;
  const setGrowthFactor = (factor: number): void => {
    if (factor !== current) writeGrowthFactor(factor);
    current = factor;
  };
  setGrowthFactor(1);
  // V8 puts the factor back to 2 as it creates the heap of a thread, such as a reload's.
  process.on('worker', (thread) => thread.once('online', () => writeGrowthFactor(current)));
  return () =>
    new PerformanceObserver(() => setGrowthFactor(semiSpaceBytes() * 2 <= SEMI_SPACE_BYTES ? 2 : 1)).observe({
      type: 'gc',
    });
}

function writeGrowthFactor(factor: number): void {
  setFlagsFromString(`--semi-space-growth-factor=${factor}`);
}

function semiSpaceBytes(): number {
  const space = getHeapSpaceStatistics().find(({ space_name }) => space_name === 'new_space');
  return space ? space.space_used_size + space.space_available_size : 0;
}
