import { executionAsyncResource } from 'node:async_hooks';

// `gatechain serve` tunes its process in src/cli/serve/keep-ticks-fast.ts, and the library does not. Every other Node
// server of the benchmark, with gatechain's middleware or with a peer, gets the same tuning here.
process.nextTick(() => {
  globalThis.keptTick = executionAsyncResource();
});

export const ISSUER = 'https://id.example.com';
export const AUDIENCE = 'shop';
export const SCOPE = 'orders:read';
export const ROUTE = '/api/orders/:id';
export const PATH = '/api/orders/42';

export const hasScope = (claims) => claims.scope.split(' ').includes(SCOPE);

/** Options with which helmet sends only headers that gatechain sends by default. Its own defaults cost more. */
export const HELMET_OPTIONS = {
  xFrameOptions: { action: 'deny' },
  referrerPolicy: { policy: 'strict-origin-when-cross-origin' },
  contentSecurityPolicy: false,
  crossOriginOpenerPolicy: false,
  crossOriginResourcePolicy: false,
  originAgentCluster: false,
  strictTransportSecurity: false,
  xDnsPrefetchControl: false,
  xDownloadOptions: false,
  xPermittedCrossDomainPolicies: false,
  xXssProtection: false,
};

/** Announces a server as `gatechain serve` does. It keeps idle connections, since under valgrind the pauses are long. */
export function announce(server) {
  server.keepAliveTimeout = 600_000;
  console.log(`listening on http://127.0.0.1:${server.address().port}`);
}

/** The patterns of generated rules. */
export const SHAPES = [
  (n) => `GET /api/resource${n}/{id}`,
  (n) => `POST /api/resource${n}/{id}/items`,
  (n) => `/api/area${n}/**`,
  (n) => `GET /api/orders/{id}/report${n}.*`,
];
