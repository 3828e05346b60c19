import { generateKeyPairSync } from 'node:crypto';
import { SignJWT } from 'jose';

export const ISSUER = 'https://id.example.com';
export const AUDIENCE = 'shop';
export const SCOPE = 'orders:read';
export const ROUTE = '/api/orders/:id';
export const PATH = '/api/orders/42';

const SHAPES = [
  (n) => `GET /api/resource${n}/{id}`,
  (n) => `POST /api/resource${n}/{id}/items`,
  (n) => `/api/area${n}/**`,
  (n) => `GET /api/orders/{id}/report${n}.*`,
];

/** A policy whose last rule takes `PATH`. */
export function policyFor({ publicKey, rules, headers, upstream }) {
  const earlier = Array.from({ length: rules - 1 }, (_, n) => ({
    match: SHAPES[n % SHAPES.length](n),
    access: { role: `R${n}` },
  }));
  return {
    gateway: { upstreams: [{ url: upstream }] },
    mechanisms: { sso: { type: 'jwt', issuer: ISSUER, audience: AUDIENCE, publicKey } },
    chains: [
      {
        name: 'api',
        authenticate: 'sso',
        headers,
        rules: [...earlier, { match: `GET ${ROUTE}`, access: { scope: SCOPE } }],
      },
    ],
  };
}

export async function createCredentials() {
  const { publicKey, privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  const sign = (scope) =>
    new SignJWT({ scope, iss: ISSUER, aud: AUDIENCE, sub: 'ann' })
      .setProtectedHeader({ alg: 'RS256' })
      .setExpirationTime('2h')
      .sign(privateKey);
  return {
    publicKey: publicKey.export({ type: 'spki', format: 'pem' }),
    token: await sign(`openid ${SCOPE}`),
    tokenWithoutScope: await sign('openid'),
  };
}

export const hasScope = (claims) => claims.scope.split(' ').includes(SCOPE);

/** Announces a server as `gatechain serve` does. */
export function announce(server) {
  console.log(`listening on http://127.0.0.1:${server.address().port}`);
}
