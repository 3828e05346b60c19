/**
 * Caches the result of `load` for `maxAgeMs`. The first load is lazy, so that a provider which is down does not stop
 * the start. If a later load fails, the last good value stays in use.
 */
export function cachedLoader<Value>(load: () => Promise<Value>, maxAgeMs = 3_600_000): () => Promise<Value> {
  let [lastGood, current, reloadAt]: [Promise<Value> | undefined, Promise<Value> | undefined, number] = [
    undefined,
    undefined,
    0,
  ];
  return () => {
    if (current && Date.now() < reloadAt) return current;
    const loading = load();
    reloadAt = Number.POSITIVE_INFINITY;
    current = loading.then(
      (value) => {
        [lastGood, reloadAt] = [loading, Date.now() + maxAgeMs];
        return value;
      },
      (error: unknown) => {
        reloadAt = Date.now() + (lastGood ? 60_000 : 1000);
        return lastGood ?? Promise.reject(error);
      },
    );
    return current;
  };
}
