// Loaded with `--import`. One SIGUSR2 starts counting, and the next prints the bytes that the JavaScript heap has allocated.
import { once } from 'node:events';
import { GCProfiler, getHeapStatistics } from 'node:v8';

async function countAllocations() {
  const profiler = new GCProfiler();
  profiler.start();
  const usedAtStart = getHeapStatistics().used_heap_size;
  console.log('counting');
  await once(process, 'SIGUSR2');
  const grown = getHeapStatistics().used_heap_size - usedAtStart;
  const freed = profiler
    .stop()
    .statistics.map(
      ({ beforeGC, afterGC }) => beforeGC.heapStatistics.usedHeapSize - afterGC.heapStatistics.usedHeapSize,
    );
  console.log(freed.reduce((sum, bytes) => sum + bytes, grown));
}

process.once('SIGUSR2', countAllocations);
