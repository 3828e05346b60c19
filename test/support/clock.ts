import { onTestFinished, vi } from 'vitest';

/** Stops the calendar, and gives a function that moves it on by minutes. Timers run as usual. */
export function clock() {
  vi.useFakeTimers({ toFake: ['Date'] });
  onTestFinished(() => vi.useRealTimers());
  return (minutes) => vi.setSystemTime(Date.now() + minutes * 60_000);
}
