import type { HttpAdapterHost } from '@nestjs/core';
import { unsupportedVersion } from '../core/setup-checks.js';
import type { RequestHook } from '../fastify/mount.js';

// Every use of Nest's private or undocumented API.

const VERSIONS_TRIED = '@nestjs/core 12.7, with platform-express or platform-fastify 12.6';

export type HttpAdapter = HttpAdapterHost['httpAdapter'];

/**
 * A hook added to Fastify now would run after Nest's middleware. The adapter has one slot that runs before it, `onRequestHook`.
 * Other libraries use that slot too, so `hook` is put in front of what is there, and of what is set later.
 */
export function setFirstRequestHook(adapter: HttpAdapter, hook: RequestHook): void {
  const previous: RequestHook = Reflect.get(adapter, 'onRequestHook');
  const setHook = adapter.setOnRequestHook?.bind(adapter);
  adapter.setOnRequestHook = (other: unknown): void => {
    const both: RequestHook = (request, reply, done) =>
      hook(request, reply, () => {
        // The other hook calls `done`, or returns a promise.
        const result: unknown = typeof other === 'function' ? other(request, reply, done) : done();
        if (result instanceof Promise) result.then(() => done(), done);
      });
    setHook?.(both);
  };
  adapter.setOnRequestHook(previous);
  // The base class's `setOnRequestHook` does nothing, so the call alone proves nothing.
  if (Reflect.get(adapter, 'onRequestHook') === previous)
    throw new Error(unsupportedVersion('Nest', 'its Fastify adapter takes no request hook', VERSIONS_TRIED));
}

/**
 * Calls `mount` as soon as there is an HTTP adapter. A testing module gets one later, which only `init$` announces, and a
 * standalone application never. Returns a function for `onModuleInit`, which throws if an adapter exists and `mount` has not succeeded.
 */
export function whenAdapterIsSet(host: HttpAdapterHost, mount: (adapter: HttpAdapter) => void): () => void {
  let isMounted = false;
  let mountError: unknown;
  const mountIfSet = (): void => {
    if (!host.httpAdapter) return;
    mount(host.httpAdapter);
    isMounted = true;
  };
  mountIfSet();
  if (!isMounted) {
    host.init$?.subscribe(() => {
      try {
        mountIfSet();
      } catch (error) {
        mountError = error;
      }
    });
  }
  return () => {
    if (isMounted || !host.httpAdapter) return;
    throw mountError ?? new Error(unsupportedVersion('Nest', 'it does not announce its HTTP adapter', VERSIONS_TRIED));
  };
}
