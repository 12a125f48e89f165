import { GCProfiler, getHeapStatistics } from 'node:v8';

export function heapAfterCollection() {
  globalThis.gc();
  return getHeapStatistics().used_heap_size;
}

/** How far the heap rose during `work`, garbage included. It is at its highest just before a collection, or at the end. */
export async function withPeakHeap(work) {
  const before = heapAfterCollection();
  const profiler = new GCProfiler();
  profiler.start();
  const start = performance.now();
  const value = await work();
  const ms = performance.now() - start;
  const after = getHeapStatistics().used_heap_size;
  const peak = profiler
    .stop()
    .statistics.reduce((most, { beforeGC }) => Math.max(most, beforeGC.heapStatistics.usedHeapSize), after);
  return { value, ms, bytes: peak - before };
}

/** Returns a function that tells how many bytes the scavenges since have moved to the old generation. */
export function countPromoted() {
  const profiler = new GCProfiler();
  const old = ({ heapSpaceStatistics }) =>
    heapSpaceStatistics.find(({ spaceName }) => spaceName === 'old_space').spaceUsedSize;
  profiler.start();
  return () =>
    profiler
      .stop()
      .statistics.filter(({ gcType }) => gcType === 'Scavenge')
      .reduce((sum, { beforeGC, afterGC }) => sum + Math.max(0, old(afterGC) - old(beforeGC)), 0);
}
