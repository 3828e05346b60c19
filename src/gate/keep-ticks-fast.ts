import { executionAsyncResource } from 'node:async_hooks';

/**
 * If a full collection finds no tick pending, as while a large policy loads, V8 forgets the shape of Node's tick objects, and
 * `process.nextTick` stays several times as slow for good. A request has half a dozen ticks. One that is kept alive prevents it.
 */
process.nextTick(() => Object.defineProperty(process, Symbol('a kept tick'), { value: executionAsyncResource() }));
