let servingCount = 0;

/** Whether requests or connections may be waiting for this thread, so that loading a policy must not block it. */
export function isServing(): boolean {
  return servingCount > 0;
}

/** Makes `isServing` true until the returned function is called. */
export function beginServing(): () => void {
  let hasEnded = false;
  servingCount++;
  return () => {
    if (!hasEnded) servingCount--;
    hasEnded = true;
  };
}
