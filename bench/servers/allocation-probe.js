// Loaded with `--import`. At each SIGUSR2 it prints the bytes that the JavaScript heap has allocated since the last one.
import { GCProfiler, getHeapStatistics } from 'node:v8';

let profiler;
let usedAtStart = 0;

process.on('SIGUSR2', () => {
  const used = getHeapStatistics().used_heap_size;
  const freed = (profiler?.stop().statistics ?? []).reduce(
    (sum, { beforeGC, afterGC }) => sum + beforeGC.heapStatistics.usedHeapSize - afterGC.heapStatistics.usedHeapSize,
    0,
  );
  console.log(used - usedAtStart + freed);
  profiler = new GCProfiler();
  profiler.start();
  usedAtStart = getHeapStatistics().used_heap_size;
});
