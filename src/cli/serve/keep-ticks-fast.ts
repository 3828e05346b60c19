import { executionAsyncResource } from 'node:async_hooks';

/**
 * Keeps one of Node's tick objects alive. If a full garbage collection finds none, as it may while a large policy loads,
 * V8 forgets their shape, and `process.nextTick` stays several times slower. A request has about six ticks.
 * This affects the whole process, so only `serve` and its workers call it, never the library.
 */
export function keepTicksFast(): void {
  process.nextTick(() => Object.defineProperty(process, Symbol('retained tick'), { value: executionAsyncResource() }));
}
