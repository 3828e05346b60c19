import * as openid from 'openid-client';
import { searchOf } from '../../http/target.js';
import { fetchJson, StatusError } from '../../outbound/fetch.js';
import { isRecord } from '../../util/is-record.js';
import { toArray } from '../../util/one-or-many.js';
import { deriveSecret } from '../../util/secrets.js';
import type { Site } from '../browser/site.js';
import { identityIn, kept, LoginFailure, type Protocol } from '../sign-on/protocol.js';
import { timeoutOf } from '../sign-on/schema.js';
import { connect, toFailure } from './client.js';
import { ProviderTokens } from './provider-tokens.js';
import type { OauthConfig } from './schema.js';

type Tokens = Awaited<ReturnType<typeof openid.authorizationCodeGrant>>;

// These are about the ID token, not about its user.
const OF_THE_TOKEN = /^(aud|azp|exp|iat|nbf|jti|nonce|at_hash|c_hash|s_hash)$/;

async function claimsOf(
  config: OauthConfig,
  client: openid.Configuration,
  tokens: Tokens,
  closed: AbortSignal,
): Promise<Record<string, unknown>> {
  if (config.type === 'oidc') {
    const own = tokens.claims() as openid.IDToken;
    const asks = config.userInfo ?? client.serverMetadata().userinfo_endpoint !== undefined;
    const refused = (error: unknown): never => {
      const { status } =
        (error as { cause?: unknown }).cause instanceof Response
          ? (error as { cause: Response }).cause
          : (error as { status?: number });
      if (status === undefined) throw error;
      throw new LoginFailure(`the user info endpoint answered ${status}; check scopes, or set userInfo: false`);
    };
    const more = asks ? await openid.fetchUserInfo(client, tokens.access_token, own.sub).catch(refused) : {};
    return Object.fromEntries(Object.entries({ ...more, ...own }).filter(([name]) => !OF_THE_TOKEN.test(name)));
  }
  const call = { headers: { authorization: `Bearer ${tokens.access_token}` }, timeout: timeoutOf(config) };
  const user = await fetchJson(new URL(config.userInfoUrl), closed, call).catch((error: unknown) => {
    throw error instanceof StatusError && error.status < 500
      ? new LoginFailure(`${error.message}; check userInfoUrl and scopes`)
      : error;
  });
  if (isRecord(user)) return user;
  throw new LoginFailure('userInfoUrl did not answer with a JSON object');
}

/** The authorization code flow, with PKCE (RFC 9700 §2.1.1). Each provider has its own callback, against mix-ups (§4.4.2.2). */
export function codeFlow(config: OauthConfig, site: Site): Protocol {
  const { signal } = site.context;
  const isOidc = config.type === 'oidc';
  const client = kept(() => connect(config, signal));
  const scope = [
    ...new Set(isOidc ? ['openid', ...toArray(config.scopes ?? ['profile', 'email'])] : toArray(config.scopes)),
  ].join(' ');
  const logout = isOidc && config.logout;
  const needsIdToken = typeof logout === 'object' && logout.idTokenHint === true;
  const stored = new ProviderTokens(site, config, client);
  return {
    async leave({ secret, state }, callbackUrl) {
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
    async comeBack({ secret, state }, callbackUrl, request) {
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
      let tokens: Tokens | undefined;
      try {
        const granted = await openid.authorizationCodeGrant(await client(), url, checks, config.tokenParams);
        tokens = granted;
        const claims = await claimsOf(config, await client(), granted, signal);
        const identity = identityIn(claims, { name: isOidc ? 'sub' : ['sub', 'id'], ...config.claims });
        const scopes =
          config.claims?.scopes === undefined ? (granted.scope ?? scope).split(' ').filter(Boolean) : identity.scopes;
        return {
          identity: { ...identity, scopes },
          keep: config.relay || needsIdToken ? (id) => stored.keep(id, granted) : undefined,
        };
      } catch (error) {
        throw toFailure(error, [config.clientSecret, tokens?.access_token]);
      }
    },
    relay: config.relay ? (found, id) => stored.accessToken(found.key, id) : undefined,
    logoutUrl: logout
      ? async (id, back) => {
          const hint = needsIdToken && (await stored.idToken(id));
          return openid.buildEndSessionUrl(await client(), {
            post_logout_redirect_uri: back,
            ...(hint && { id_token_hint: hint }),
          }).href;
        }
      : undefined,
  };
}
