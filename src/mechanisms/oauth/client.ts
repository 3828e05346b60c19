import { importPKCS8 } from 'jose';
import * as openid from 'openid-client';
import { fetchBounded, HttpStatusError } from '../../outbound/fetch.js';
import { isLoopback } from '../../policy/values.js';
import { fromStored } from '../../session/stored-records.js';
import { isRecord } from '../../util/is-record.js';
import { messageOf, redact } from '../../util/redact.js';
import { UnavailableError } from '../../util/unavailable-error.js';
import { parsePrivateKey } from '../shared/signing-keys.js';
import { LoginFailedError } from '../sign-on/protocol.js';
import { timeoutMsOf } from '../sign-on/schema.js';
import { clientAuthOf, type OauthConfig } from './schema.js';

const ERROR_HINTS: Readonly<Record<string, string>> = {
  invalid_client: 'check clientId, clientSecret and clientAuth',
  unauthorized_client: 'let this client use the authorization code grant',
  invalid_grant:
    'the code is used, expired or for another login; if it always fails, check baseUrl against the registered callback',
  incorrect_client_credentials: 'check clientId and clientSecret',
  invalid_scope: 'check scopes',
};

async function clientAuthenticationOf(config: OauthConfig): Promise<openid.ClientAuth> {
  const method = clientAuthOf(config);
  if (method === 'none') return openid.None();
  if (method !== 'privateKey')
    return (method === 'post' ? openid.ClientSecretPost : openid.ClientSecretBasic)(config.clientSecret);
  const { key, alg } = parsePrivateKey(config.privateKey as string);
  const imported = await importPKCS8(key.export({ type: 'pkcs8', format: 'pem' }) as string, alg);
  return openid.PrivateKeyJwt({ key: imported, ...(config.keyId && { kid: config.keyId }) });
}

/**
 * The `fetch` for openid-client, with the gate's size and time limits. Plain HTTP is allowed only for a provider on
 * loopback.
 */
function createFetch(config: OauthConfig, isLocal: boolean, signal: AbortSignal): openid.CustomFetch {
  return async (target, { method, headers, body }) => {
    const url = new URL(target);
    if (isLoopback(url) ? !isLocal : url.protocol !== 'https:')
      throw new UnavailableError(
        `the provider points at ${url.origin}, which needs HTTPS and must not be this machine`,
      );
    const init = {
      method,
      headers: { ...headers, ...(method === 'POST' && config.tokenHeaders) },
      body: (body ?? null) as string | null,
    };
    const { response, text } = await fetchBounded(url, signal, init, timeoutMsOf(config));
    if (response.status >= 500 || response.status === 429) throw new HttpStatusError(url, response.status, '');
    if (response.ok && method === 'POST') return normalizeTokenResponse(text, response, config.type === 'oauth2');
    return new Response(text || null, response);
  };
}

/** Some providers report an error with status 200, and plain OAuth 2 providers deviate further from RFC 6749 §5.1. */
function normalizeTokenResponse(text: string, response: Response, isLenient: boolean): Response {
  const body = fromStored<unknown>(text);
  if (!isRecord(body)) return new Response(text || null, response);
  if (typeof body.error === 'string' && body.access_token === undefined) return Response.json(body, { status: 400 });
  if (!isLenient) return new Response(text, response);
  const nonNullMembers = Object.fromEntries(Object.entries(body).filter(([, value]) => value !== null));
  const scope = typeof body.scope === 'string' && { scope: body.scope.replaceAll(',', ' ') };
  return Response.json({ token_type: 'bearer', ...nonNullMembers, ...scope });
}

export async function createClient(config: OauthConfig, signal: AbortSignal): Promise<openid.Configuration> {
  const urls = config.type === 'oidc' ? [config.issuer] : [config.authorizeUrl, config.tokenUrl, config.userInfoUrl];
  const isLocal = urls.some((url) => isLoopback(new URL(url)));
  const [fetch, authentication] = [createFetch(config, isLocal, signal), await clientAuthenticationOf(config)];
  if (config.type === 'oidc') {
    // By default openid-client trusts the ID token because it came over TLS. This has its signature checked too.
    const execute = [openid.enableNonRepudiationChecks, ...(isLocal ? [openid.allowInsecureRequests] : [])];
    return openid
      .discovery(new URL(config.issuer), config.clientId, undefined, authentication, {
        execute,
        [openid.customFetch]: fetch,
      })
      .then((client) => {
        if (URL.canParse(client.serverMetadata().authorization_endpoint ?? '')) return client;
        throw new LoginFailedError('it names no usable authorization_endpoint');
      })
      .catch((error: unknown) => {
        const loginError = toLoginError(error, []);
        throw loginError instanceof UnavailableError
          ? loginError
          : new UnavailableError(`discovery at ${config.issuer} failed (${loginError.message}); check issuer`);
      });
  }
  const server = {
    issuer: config.issuer ?? new URL(config.authorizeUrl).origin,
    authorization_endpoint: config.authorizeUrl,
    token_endpoint: config.tokenUrl,
  };
  const client = new openid.Configuration(server, config.clientId, undefined, authentication);
  client[openid.customFetch] = fetch;
  if (isLocal) openid.allowInsecureRequests(client);
  return client;
}

/** The OAuth `error` code in the provider's response, if there is one. */
export function oauthErrorOf(error: unknown): string | undefined {
  if (error instanceof openid.WWWAuthenticateChallengeError)
    return error.cause[0]?.parameters.error ?? 'invalid_client';
  return error instanceof openid.ResponseBodyError || error instanceof openid.AuthorizationResponseError
    ? error.error
    : undefined;
}

/** Converts an error from openid-client to one of the two errors that a sign-on protocol may throw. */
export function toLoginError(
  error: unknown,
  secrets: readonly (string | undefined)[],
): UnavailableError | LoginFailedError {
  for (let cause = error; cause instanceof Error; cause = cause.cause) {
    if (cause instanceof UnavailableError || cause instanceof LoginFailedError) return cause;
  }
  const code = oauthErrorOf(error)?.slice(0, 60);
  if (code === undefined)
    return new LoginFailedError(`the provider's answer is not valid: ${redact(messageOf(error), secrets)}`);
  if (code === 'server_error' || code === 'temporarily_unavailable')
    return new UnavailableError(`the provider says ${code}`);
  if (code === 'access_denied')
    return new LoginFailedError(
      'the provider says access_denied: consent was not given, or the user is not assigned to this client',
      'The login was cancelled, or was not permitted.',
    );
  const description = redact(String((error as { error_description?: unknown }).error_description ?? ''), secrets).slice(
    0,
    200,
  );
  return new LoginFailedError(
    [`the provider says ${code}`, description, Object.hasOwn(ERROR_HINTS, code) && ERROR_HINTS[code]]
      .filter(Boolean)
      .join('; '),
  );
}
