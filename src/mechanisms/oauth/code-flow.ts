import * as openid from 'openid-client';
import { searchOf } from '../../http/target.js';
import { fetchJson, HttpStatusError } from '../../outbound/fetch.js';
import { isRecord } from '../../util/is-record.js';
import { toArray } from '../../util/one-or-many.js';
import { deriveSecret } from '../../util/secrets.js';
import type { BrowserLoginState } from '../browser/login-state.js';
import { cachedLoader } from '../sign-on/cached-loader.js';
import { LoginFailedError, requireIdentity, type SignOnProtocol } from '../sign-on/protocol.js';
import { timeoutMsOf } from '../sign-on/schema.js';
import { createClient, toLoginError } from './client.js';
import { ProviderTokens } from './provider-tokens.js';
import type { OauthConfig } from './schema.js';

type TokenResponse = Awaited<ReturnType<typeof openid.authorizationCodeGrant>>;

// These claims describe the ID token, not its user, so the principal does not get them.
const TOKEN_METADATA_CLAIM = /^(aud|azp|exp|iat|nbf|jti|nonce|at_hash|c_hash|s_hash)$/;

async function claimsOf(
  config: OauthConfig,
  client: openid.Configuration,
  tokens: TokenResponse,
  signal: AbortSignal,
): Promise<Record<string, unknown>> {
  if (config.type === 'oidc') {
    const idTokenClaims = tokens.claims() as openid.IDToken;
    const usesUserInfo = config.userInfo ?? client.serverMetadata().userinfo_endpoint !== undefined;
    const throwUserInfoError = (error: unknown): never => {
      const { status } =
        (error as { cause?: unknown }).cause instanceof Response
          ? (error as { cause: Response }).cause
          : (error as { status?: number });
      if (status === undefined) throw error;
      throw new LoginFailedError(`the user info endpoint answered ${status}; check scopes, or set userInfo: false`);
    };
    const userInfo = usesUserInfo
      ? await openid.fetchUserInfo(client, tokens.access_token, idTokenClaims.sub).catch(throwUserInfoError)
      : {};
    return Object.fromEntries(
      Object.entries({ ...userInfo, ...idTokenClaims }).filter(([name]) => !TOKEN_METADATA_CLAIM.test(name)),
    );
  }
  const options = { headers: { authorization: `Bearer ${tokens.access_token}` }, timeout: timeoutMsOf(config) };
  const user = await fetchJson(new URL(config.userInfoUrl), signal, options).catch((error: unknown) => {
    throw error instanceof HttpStatusError && error.status < 500
      ? new LoginFailedError(`${error.message}; check userInfoUrl and scopes`)
      : error;
  });
  if (isRecord(user)) return user;
  throw new LoginFailedError('userInfoUrl did not answer with a JSON object');
}

/**
 * The authorization code flow with PKCE (RFC 9700 §2.1.1). Each provider has its own callback URL, which prevents
 * mix-up attacks (§4.4.2.2).
 */
export function codeFlow(config: OauthConfig, mechanism: BrowserLoginState): SignOnProtocol {
  const { signal } = mechanism.context;
  const isOidc = config.type === 'oidc';
  const client = cachedLoader(() => createClient(config, signal));
  const scope = [
    ...new Set(isOidc ? ['openid', ...toArray(config.scopes ?? ['profile', 'email'])] : toArray(config.scopes)),
  ].join(' ');
  const logout = isOidc && config.logout;
  const needsIdToken = typeof logout === 'object' && logout.idTokenHint === true;
  const providerTokens = new ProviderTokens(mechanism, config, client);
  return {
    async loginUrl({ secret, state }, callbackUrl) {
      return openid.buildAuthorizationUrl(await client(), {
        ...config.authorizeParams,
        redirect_uri: callbackUrl,
        ...(scope && { scope }),
        state,
        ...(isOidc && { nonce: deriveSecret(secret, 'nonce') }),
        code_challenge: await openid.calculatePKCECodeChallenge(deriveSecret(secret, 'verifier')),
        code_challenge_method: 'S256',
      }).href;
    },
    async verifyCallback({ secret, state }, callbackUrl, request) {
      const url = new URL(callbackUrl + searchOf(request.url));
      if (config.issuer === undefined) url.searchParams.delete('iss');
      const maxAge = config.authorizeParams?.max_age;
      const checks = {
        expectedState: state,
        pkceCodeVerifier: deriveSecret(secret, 'verifier'),
        ...(isOidc && {
          expectedNonce: deriveSecret(secret, 'nonce'),
          idTokenExpected: true,
          ...(maxAge && { maxAge: Number(maxAge) }),
        }),
      };
      let tokens: TokenResponse | undefined;
      try {
        const response = await openid.authorizationCodeGrant(await client(), url, checks, config.tokenParams);
        tokens = response;
        const claims = await claimsOf(config, await client(), response, signal);
        const identity = requireIdentity(claims, { name: isOidc ? 'sub' : ['sub', 'id'], ...config.claims });
        const scopes =
          config.claims?.scopes === undefined ? (response.scope ?? scope).split(' ').filter(Boolean) : identity.scopes;
        return {
          identity: { ...identity, scopes },
          saveSessionData:
            config.relay || needsIdToken ? (sessionId) => providerTokens.save(sessionId, response) : undefined,
        };
      } catch (error) {
        throw toLoginError(error, [config.clientSecret, tokens?.access_token]);
      }
    },
    relay: config.relay ? (stored, sessionId) => providerTokens.accessToken(stored.key, sessionId) : undefined,
    logoutUrl: logout
      ? async (sessionId, postLogoutUrl) => {
          const hint = needsIdToken && (await providerTokens.idToken(sessionId));
          return openid.buildEndSessionUrl(await client(), {
            post_logout_redirect_uri: postLogoutUrl,
            ...(hint && { id_token_hint: hint }),
          }).href;
        }
      : undefined,
  };
}
