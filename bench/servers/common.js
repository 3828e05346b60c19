import { executionAsyncResource } from 'node:async_hooks';

// The peers get the tuning of src/gate/keep-ticks-fast.ts as well.
process.nextTick(() => {
  globalThis.keptTick = executionAsyncResource();
});

export const ISSUER = 'https://id.example.com';
export const AUDIENCE = 'shop';
export const SCOPE = 'orders:read';
export const ROUTE = '/api/orders/:id';
export const PATH = '/api/orders/42';

export const hasScope = (claims) => claims.scope.split(' ').includes(SCOPE);

/** Announces a server as `gatechain serve` does. */
export function announce(server) {
  console.log(`listening on http://127.0.0.1:${server.address().port}`);
}

/** The patterns of generated rules. */
export const SHAPES = [
  (n) => `GET /api/resource${n}/{id}`,
  (n) => `POST /api/resource${n}/{id}/items`,
  (n) => `/api/area${n}/**`,
  (n) => `GET /api/orders/{id}/report${n}.*`,
];
