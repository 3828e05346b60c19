import type { Endpoint } from '../../contracts/endpoint.js';
import { plainPath } from '../../policy/schema/builders.js';
import { baseUrlOf, prefixOf, type TokensConfig } from './schema.js';

export type Purpose =
  | 'login'
  | 'refresh'
  | 'logout'
  | 'registration'
  | 'validation'
  | 'exchange'
  | 'token endpoint'
  | 'introspection'
  | 'revocation'
  | 'key set'
  | 'metadata'
  | 'request for a link'
  | 'one-time link';

const METADATA = ['/.well-known/oauth-authorization-server', '/.well-known/openid-configuration'] as const;

export function endpointsOf(config: TokensConfig): Endpoint[] {
  const prefix = prefixOf(config);
  const at = (method: string, path: string, purpose: Purpose, status = 200): Endpoint => ({
    method,
    path: prefix + path,
    purpose,
    status,
    servedBy: 'mechanism',
    skipsCsrf: true,
  });
  const access = 'authenticated' as const;
  const endpoints = [
    config.directories && at('POST', '/login', 'login'),
    config.exchange && at('POST', '/exchange', 'exchange'),
    at('POST', '/refresh', 'refresh'),
    // The one that a token in a cookie could be made to call.
    {
      ...at('POST', '/logout', 'logout', 204),
      access,
      skipsCsrf: !JSON.stringify(config.from ?? '').includes('"cookie"'),
    },
    config.register && { ...at('POST', '/register', 'registration', 201), grantsAccess: true },
    { ...at('GET', '/validate', 'validation'), access },
    at('POST', '/token', 'token endpoint'),
    at('POST', '/introspect', 'introspection'),
    at('POST', '/revoke', 'revocation'),
    at('GET', '/jwks.json', 'key set'),
    config.link && { ...at('POST', '/link', 'request for a link'), access },
    config.link && at('GET', '/link', 'one-time link', 303),
  ].filter((endpoint) => typeof endpoint === 'object');
  if (baseUrlOf(config) === undefined) return endpoints;

  const own = METADATA.map((path) => at('GET', path, 'metadata'));
  // Where RFC 8414 §3 and OpenID Connect Discovery §4 look for it.
  const issuerPath = new URL(config.issuer as string).pathname.replace(/\/$/, '');
  const elsewhere = [METADATA[0] + issuerPath, issuerPath + METADATA[1]]
    .filter((path) => plainPath.safeParse(path).success && !own.some((endpoint) => endpoint.path === path))
    .map((path) => ({ ...at('GET', '', 'metadata'), path, isOptional: true }));
  return [...endpoints, ...own, ...elsewhere];
}
