import type { AuthorizationServer } from 'oauth4webapi';
import { HttpStatusError } from '../../outbound/fetch.js';
import { isRecord } from '../../util/is-record.js';
import { toArray } from '../../util/one-or-many.js';
import { UnavailableError } from '../../util/unavailable-error.js';
import { ASYMMETRIC_ALGORITHMS } from '../shared/signing-keys.js';
import { hasIssuerTemplate, TENANT_PLACEHOLDER, type TenantConfig } from '../shared/tenants.js';
import type { Connection } from './connection.js';
import type { OauthConfig, OidcConfig } from './schema.js';

/** What is known of a provider, from the policy and from discovery. */
export interface Metadata {
  readonly server: AuthorizationServer & { readonly authorization_endpoint: string };
  /** The issuers, and their tenants, whose tokens are accepted. */
  readonly accepted: TenantConfig;
}

// Entra and Azure AD B2C answer for a tenant's name, or for `common`, with another issuer than the one asked for.
const RENAMING_HOST = /^login\.microsoftonline\.com$|\.b2clogin\.com$/;

/** OpenID Connect Discovery §4. */
async function discover(issuer: string, connection: Connection): Promise<AuthorizationServer> {
  const fail = (cause: string): never => {
    throw new UnavailableError(`discovery at ${issuer} failed (${cause}); check issuer`);
  };
  const url = new URL(connection.publicUrl);
  url.pathname = `${url.pathname.replace(/\/$/, '')}/.well-known/openid-configuration`;
  const found = await connection
    .fetchJson(url)
    .catch((error: unknown) =>
      error instanceof HttpStatusError && error.status < 500 ? fail(error.message) : Promise.reject(error),
    );
  if (!isRecord(found) || typeof found.issuer !== 'string' || !URL.canParse(found.issuer))
    return fail('it names no issuer');
  if (new URL(found.issuer).href !== new URL(issuer).href && !RENAMING_HOST.test(url.hostname))
    return fail(`the provider calls itself ${JSON.stringify(found.issuer).slice(0, 200)}`);
  return found as AuthorizationServer;
}

function namesEveryEndpoint({ authorizeUrl, tokenUrl, jwksUrl, ...config }: OidcConfig): boolean {
  const hasUserInfo = config.userInfoUrl !== undefined || config.userInfo === false;
  return Boolean(authorizeUrl && tokenUrl && jwksUrl && hasUserInfo && (config.logoutUrl || !config.logout));
}

export async function loadMetadata(config: OauthConfig, connection: Connection): Promise<Metadata> {
  if (config.type === 'oauth2') {
    const { issuer = connection.publicUrl, authorizeUrl, tokenUrl } = config;
    return { server: { issuer, authorization_endpoint: authorizeUrl, token_endpoint: tokenUrl }, accepted: { issuer } };
  }
  const [issuer, ...otherIssuers] = toArray(config.issuer) as [string, ...string[]];
  const overrides = Object.entries({
    authorization_endpoint: config.authorizeUrl,
    token_endpoint: config.tokenUrl,
    userinfo_endpoint: config.userInfoUrl,
    jwks_uri: config.jwksUrl,
    end_session_endpoint: config.logoutUrl,
  }).filter(([, url]) => url !== undefined);
  const found = namesEveryEndpoint(config)
    ? { issuer, id_token_signing_alg_values_supported: [...ASYMMETRIC_ALGORITHMS] }
    : await discover(issuer, connection);
  const server = { ...found, ...Object.fromEntries(overrides) } as Metadata['server'];
  if (!URL.canParse(server.authorization_endpoint))
    throw new UnavailableError(
      `discovery at ${issuer} failed (it names no usable authorization_endpoint); check issuer`,
    );
  if (hasIssuerTemplate(config)) return { server, accepted: { issuer: config.issuer, tenants: config.tenants ?? [] } };
  // An issuer with `common` or `organizations` in place of the placeholder stands for all tenants.
  const tenants = server.issuer.includes(TENANT_PLACEHOLDER) ? '*' : undefined;
  return { server, accepted: { issuer: [server.issuer, ...otherIssuers], tenants } };
}
