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

const METADATA_PATHS = ['/.well-known/oauth-authorization-server', '/.well-known/openid-configuration'] as const;

export function endpointsOf(config: TokensConfig): Endpoint[] {
  const prefix = prefixOf(config);
  const endpointAt = (method: string, path: string, purpose: Purpose, status = 200): Endpoint => ({
    method,
    path: prefix + path,
    purpose,
    status,
    servedBy: 'mechanism',
    skipsCsrf: true,
  });
  const access = 'authenticated' as const;
  const endpoints = [
    config.directories && endpointAt('POST', '/login', 'login'),
    config.exchange && endpointAt('POST', '/exchange', 'exchange'),
    endpointAt('POST', '/refresh', 'refresh'),
    // Logout is the only endpoint that a cross-site request could abuse with a token in a cookie.
    {
      ...endpointAt('POST', '/logout', 'logout', 204),
      access,
      skipsCsrf: !JSON.stringify(config.from ?? '').includes('"cookie"'),
    },
    config.register && { ...endpointAt('POST', '/register', 'registration', 201), grantsAccess: true },
    { ...endpointAt('GET', '/validate', 'validation'), access },
    endpointAt('POST', '/token', 'token endpoint'),
    endpointAt('POST', '/introspect', 'introspection'),
    endpointAt('POST', '/revoke', 'revocation'),
    endpointAt('GET', '/jwks.json', 'key set'),
    config.link && { ...endpointAt('POST', '/link', 'request for a link'), access },
    config.link && endpointAt('GET', '/link', 'one-time link', 303),
  ].filter((endpoint) => typeof endpoint === 'object');
  if (baseUrlOf(config) === undefined) return endpoints;

  const metadataUnderPrefix = METADATA_PATHS.map((path) => endpointAt('GET', path, 'metadata'));
  // The paths at which RFC 8414 §3 and OpenID Connect Discovery §4 look for the metadata.
  const issuerPath = new URL(config.issuer as string).pathname.replace(/\/$/, '');
  const metadataAtIssuer = [METADATA_PATHS[0] + issuerPath, issuerPath + METADATA_PATHS[1]]
    .filter(
      (path) => plainPath.safeParse(path).success && !metadataUnderPrefix.some((endpoint) => endpoint.path === path),
    )
    .map((path) => ({ ...endpointAt('GET', '', 'metadata'), path, isOptional: true }));
  return [...endpoints, ...metadataUnderPrefix, ...metadataAtIssuer];
}
