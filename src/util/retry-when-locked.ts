import { setTimeout as sleep } from 'node:timers/promises';
import type { MaybePromise } from './maybe-promise.js';

const BUSY_TIMEOUT_MS = 3000;
const MAX_PAUSE_MS = 25;
const MAX_WAITING = 1000;

let waiting = 0;

function isBusy(error: unknown): boolean {
  return /^SQLITE_(BUSY|LOCKED)/.test(String((error as { code?: unknown }).code));
}

/** Retries while another process holds the lock. SQLite's `busy_timeout` would block the event loop as it waits. */
export function retryWhenLocked<Result>(work: () => Result, timeoutMs = BUSY_TIMEOUT_MS): MaybePromise<Result> {
  try {
    return work();
  } catch (error) {
    if (!isBusy(error) || waiting >= MAX_WAITING) throw error;
    waiting++;
    return retry(work, timeoutMs).finally(() => waiting--);
  }
}

async function retry<Result>(work: () => Result, timeoutMs: number): Promise<Result> {
  const deadline = performance.now() + timeoutMs;
  for (let pauseMs = 2; ; pauseMs = Math.min(pauseMs * 2, MAX_PAUSE_MS)) {
    await sleep(Math.random() * pauseMs);
    try {
      return work();
    } catch (error) {
      if (!isBusy(error) || performance.now() > deadline) throw error;
    }
  }
}
