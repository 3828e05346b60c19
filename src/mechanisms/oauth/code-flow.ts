import { decodeJwt } from 'jose';
import { calculatePKCECodeChallenge } from 'oauth4webapi';
import type { EndpointResponse, Refusal } from '../../contracts/decision.js';
import type { Identity } from '../../contracts/identity.js';
import { type Fields, textField } from '../../http/body.js';
import { searchOf } from '../../http/target.js';
import { badBody, readFields } from '../../pipeline/body-fields.js';
import type { Claims } from '../../policy/claim-path.js';
import { toArray } from '../../util/one-or-many.js';
import { deriveSecret } from '../../util/secrets.js';
import type { BrowserLoginState } from '../browser/login-state.js';
import { seeOther } from '../browser/responses.js';
import { grantsIn } from '../shared/claims.js';
import { authenticationIn, describeFactorClaims } from '../shared/login-claims.js';
import { hasIssuerTemplate, issuerMismatch } from '../shared/tenants.js';
import type { LoginRequest } from '../sign-on/pending-logins.js';
import { requireIdentity, type SignOnProtocol } from '../sign-on/protocol.js';
import { handleLogoutToken, indexLogin } from './back-channel-logout.js';
import { Client, type TokenResponse } from './client.js';
import { toLoginError } from './errors.js';
import { withGithubClaims } from './github-claims.js';
import { oidcClaimsOf } from './oidc-claims.js';
import { ProviderTokens, type RenewUser } from './provider-tokens.js';
import type { OauthConfig, OidcConfig } from './schema.js';

const LOGIN_HINT = /^\P{Cc}{1,256}$/u;
const MAX_AGE_MARGIN_MS = 60_000;
// Apple also posts `user`. It is not signed, so it is not passed on.
const CALLBACK_FIELDS = ['code', 'state', 'iss', 'error', 'error_description'];

async function claimsOf(client: Client, tokens: TokenResponse): Promise<Claims> {
  const { config, connection } = client;
  if (config.type === 'oidc') return oidcClaimsOf(tokens.id_token as string, tokens.access_token, client, config);
  const user = await client.user(config.userInfoUrl, tokens.access_token);
  return config.userApi === 'github' ? withGithubClaims(user, config.userInfoUrl, tokens, connection) : user;
}

/** After a refresh, reads the `accessTokenClaims` again, and the grants that come from them. The name stays. */
function userRenewal(client: Client, config: OidcConfig): RenewUser {
  const renewed = [...toArray(config.accessTokenClaims), 'incomplete'];
  const pick = (claims: Claims, isRenewed: boolean): [string, unknown][] =>
    Object.entries(claims).filter(([name]) => renewed.includes(name) === isRenewed);
  return async (user, idToken, accessToken) => {
    const current = await oidcClaimsOf(idToken, accessToken, client, config);
    const claims = Object.fromEntries([...pick(user.claims ?? {}, false), ...pick(current, true)]);
    const grants = grantsIn(claims, { scopes: [], ...config.claims });
    return { ...user, ...grants, ...(config.claims?.scopes === undefined && { scopes: user.scopes }), claims };
  };
}

/**
 * A cross-site POST carries no `SameSite=Lax` cookie, so this redirects to a GET, which does. Nothing is checked or
 * stored here: the GET is an ordinary callback.
 */
function redirectPostedCallback(fields: Fields, callbackUrl: string): Refusal | EndpointResponse {
  if (!textField(fields, 'state')) return badBody('needs the field state');
  const query = new URLSearchParams();
  for (const name of CALLBACK_FIELDS) {
    const value = textField(fields, name);
    if (value) query.set(name, name === 'error_description' ? value.slice(0, 200) : value);
  }
  return seeOther('a posted callback', `${callbackUrl}?${query}`);
}

/** OpenID Connect Core §3.1.2.1. */
function stepUpParamsOf({ stepUp, forcesLogin }: LoginRequest, config: OidcConfig): Record<string, string> {
  if (stepUp === undefined) return {};
  const { twoFactors, maxAgeMs } = stepUp;
  const parameters: Record<string, string> = {};
  const acrValues = twoFactors ? toArray(config.twoFactorAcr) : [];
  if (acrValues.length > 0) parameters.acr_values = acrValues.join(' ');
  // Without `acr_values`, only a new login gives the provider a reason to ask for a factor.
  if (forcesLogin || (twoFactors && acrValues.length === 0)) parameters.prompt = 'login';
  if (maxAgeMs !== undefined) {
    // Less than the rule allows, or the provider could accept a login that is too old when the browser is back.
    const seconds = Math.ceil((maxAgeMs - Math.min(MAX_AGE_MARGIN_MS, maxAgeMs / 2)) / 1000);
    const isOwnStricter = Number(config.authorizeParams?.max_age) < seconds;
    if (!isOwnStricter) parameters.max_age = String(seconds);
  }
  return parameters;
}

/** The parameters of a logout at the provider, with their placeholders. Undefined if there is no such logout. */
function logoutParamsOf(config: OauthConfig): [name: string, value: string][] | undefined {
  if (config.type !== 'oidc' || !config.logout) return undefined;
  const hint = config.logout === true ? undefined : config.logout.idTokenHint;
  return Object.entries({
    client_id: config.clientId,
    ...(config.logoutParams ?? { post_logout_redirect_uri: '{returnUrl}' }),
    ...(hint !== undefined && { id_token_hint: hint ? '{idToken}' : '' }),
  });
}

/**
 * The authorization code flow with PKCE (RFC 9700 §2.1.1). Each provider has its own callback URL, which prevents
 * mix-up attacks (§4.4.2.2).
 */
export function codeFlow(config: OauthConfig, mechanism: BrowserLoginState): SignOnProtocol {
  const oidc = config.type === 'oidc' ? config : undefined;
  const client = new Client(config, mechanism.context);
  const scope = [
    ...new Set(oidc ? ['openid', ...toArray(config.scopes ?? ['profile', 'email'])] : toArray(config.scopes)),
  ].join(' ');
  const accountPrompt = config.accountPrompt ?? (oidc && 'login');
  const logoutParams = logoutParamsOf(config);
  const needsIdToken = logoutParams?.some(([, value]) => value === '{idToken}');
  const renewUser = oidc && toArray(oidc.accessTokenClaims).length > 0 ? userRenewal(client, oidc) : undefined;
  const providerTokens = new ProviderTokens(mechanism, client, renewUser);

  async function saveSessionData(sessionId: string, identity: Identity, tokens: TokenResponse): Promise<void> {
    if (config.relay || needsIdToken) await providerTokens.save(sessionId, tokens);
    if (oidc?.backChannelLogout) await indexLogin(mechanism, identity);
  }

  async function logoutUrl(sessionId: string, returnUrl: string): Promise<string> {
    const { end_session_endpoint: page } = (await client.metadata()).server;
    if (page === undefined) throw new Error('the provider names no end_session_endpoint; give logoutUrl');
    const idToken = needsIdToken ? await providerTokens.idToken(sessionId) : undefined;
    const fillIn = (value: string): string | undefined =>
      value === '{returnUrl}' ? returnUrl : value === '{idToken}' ? idToken : value || undefined;
    const parameters = (logoutParams ?? []).map(([name, value]) => [name, fillIn(value)]);
    return client.connection.browserUrl(page, Object.fromEntries(parameters));
  }

  return {
    async loginUrl(pendingLogin, callbackUrl, request) {
      const { secret, state, wantsOtherAccount } = pendingLogin;
      const hint = request.query.get('login_hint') ?? '';
      return client.connection.browserUrl((await client.metadata()).server.authorization_endpoint, {
        ...(LOGIN_HINT.test(hint) && { [config.loginHintParam ?? 'login_hint']: hint }),
        ...config.authorizeParams,
        ...(oidc && stepUpParamsOf(pendingLogin, oidc)),
        ...(wantsOtherAccount && accountPrompt && { prompt: accountPrompt }),
        client_id: config.clientId,
        response_type: 'code',
        response_mode: config.responseMode,
        redirect_uri: callbackUrl,
        scope: scope || undefined,
        state,
        nonce: oidc && deriveSecret(secret, 'nonce'),
        code_challenge: await calculatePKCECodeChallenge(deriveSecret(secret, 'verifier')),
        code_challenge_method: 'S256',
      });
    },
    mayReuseSession(login) {
      if (!oidc) return false;
      const { prompt } = { ...config.authorizeParams, ...stepUpParamsOf(login, oidc) };
      return !String(prompt).split(' ').includes('login');
    },
    async verifyCallback({ secret, state }, callbackUrl, request) {
      const checks = { state, verifier: deriveSecret(secret, 'verifier'), nonce: deriveSecret(secret, 'nonce') };
      let accessToken: string | undefined;
      try {
        const tokens = await client.redeemCode(new URLSearchParams(searchOf(request.url)), callbackUrl, checks);
        accessToken = tokens.access_token;
        const claims = await claimsOf(client, tokens);
        const identity = requireIdentity(claims, { name: oidc ? 'sub' : ['sub', 'id'], ...config.claims });
        const scopes =
          config.claims?.scopes === undefined ? (tokens.scope ?? scope).split(' ').filter(Boolean) : identity.scopes;
        // Only the ID token describes the login. UserInfo may hold fields of a profile with the same names.
        const loginClaims = oidc ? decodeJwt(tokens.id_token as string) : {};
        return {
          identity: { ...identity, scopes },
          authentication: oidc && authenticationIn(loginClaims, oidc),
          factorClaims: oidc && describeFactorClaims(loginClaims, oidc),
          saveSessionData: (sessionId) => saveSessionData(sessionId, identity, tokens),
        };
      } catch (error) {
        throw toLoginError(error, [config.clientSecret, accessToken]);
      }
    },
    async handlePost(exchange, callbackUrl) {
      const fields = await readFields(exchange);
      if ('code' in fields) return fields;
      const logoutToken = oidc?.backChannelLogout && textField(fields, 'logout_token');
      if (logoutToken) return handleLogoutToken(mechanism, client, logoutToken, exchange.request.ip ?? null);
      return config.responseMode === 'form_post'
        ? redirectPostedCallback(fields, callbackUrl)
        : badBody('needs the field logout_token');
    },
    rejectionReason: oidc && hasIssuerTemplate(oidc) ? (claims) => issuerMismatch(claims, oidc) : undefined,
    relay: config.relay ? (stored, sessionId) => providerTokens.accessToken(stored.key, sessionId) : undefined,
    logoutUrl: logoutParams && logoutUrl,
  };
}
