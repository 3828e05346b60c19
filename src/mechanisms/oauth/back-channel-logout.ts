import { decodeProtectedHeader, type JWTPayload } from 'jose';
import type { EndpointResponse, Refusal } from '../../contracts/decision.js';
import type { Identity } from '../../contracts/identity.js';
import { NO_STORE } from '../../pipeline/gate-cookies.js';
import type { Claims } from '../../policy/claim-path.js';
import { fromStored, ownerOf } from '../../session/stored-records.js';
import { isRecord } from '../../util/is-record.js';
import { digestOf } from '../../util/secrets.js';
import type { BrowserLoginState } from '../browser/login-state.js';
import { LoginFailedError } from '../sign-on/protocol.js';
import type { Client } from './client.js';
import { CLOCK_TOLERANCE_S } from './signed-tokens.js';

// OpenID Connect Back-Channel Logout 1.0. See docs/reference/store-format.md for the two spaces.

/** Maps a provider's `sub` or `sid` to the user's name, by which the store finds sessions. */
const SUBJECT_SPACE = 'provider-subjects';
const USED_SPACE = 'logout-tokens';
const LOGOUT_EVENT = 'http://schemas.openid.net/event/backchannel-logout';
const LOGOUT_TYP = /^(application\/)?(logout\+)?jwt$/i;
/** Bounds the time for which a token's id is kept, whatever its `exp`. */
const MAX_TOKEN_AGE_S = 3600;
/** For a token without `exp`, as Glewlwyd and older Keycloaks send it. Ignoring it would leave the user logged in. */
const DEFAULT_LIFETIME_S = 120;

function keyOf({ context }: BrowserLoginState, claims: Claims, claim: 'sub' | 'sid' | 'jti'): string {
  return digestOf(JSON.stringify([context.name, claims.iss, claim, claims[claim]]));
}

/** Records a login, so that a logout token can find its session. */
export async function indexLogin(mechanism: BrowserLoginState, { name, claims = {} }: Identity): Promise<void> {
  const { store, sessions } = mechanism;
  for (const claim of ['sub', 'sid'] as const) {
    if (claims[claim] === undefined) continue;
    const owner = keyOf(mechanism, claims, claim);
    // A minute longer than the session, which starts just after this.
    const entry = { value: JSON.stringify(name), owner, expiresAt: Date.now() + sessions.lifetime + 60_000 };
    const key = digestOf(`${owner} ${name}`);
    if (!(await store.swap(SUBJECT_SPACE, key, entry.value, entry)))
      await store.swap(SUBJECT_SPACE, key, undefined, entry);
  }
}

/** The checks of §2.6 that tell a logout token from the provider's other tokens. */
function wrongFormReason(
  token: string,
  { events, nonce, sub, sid, jti, azp }: JWTPayload,
  clientId: string,
): string | undefined {
  if (!LOGOUT_TYP.test(decodeProtectedHeader(token).typ ?? 'jwt')) return 'its typ is not logout+jwt';
  if (!isRecord(events) || !isRecord(events[LOGOUT_EVENT])) return 'it has no logout event';
  if (nonce !== undefined) return 'it has a nonce';
  if (azp !== undefined && azp !== clientId) return 'it was issued to another client';
  if (sub === undefined && sid === undefined) return 'it has neither sub nor sid';
  const isText = (value: unknown): boolean => value === undefined || (typeof value === 'string' && value !== '');
  return [sub, sid, jti].every(isText) ? undefined : 'its sub, sid or jti is not text';
}

/** Whether the token is about the login with these claims. A provider may leave `sid` out of its ID tokens. */
function isAbout({ iss, sub, sid }: JWTPayload, login: Claims): boolean {
  if (login.iss !== iss) return false;
  if (sub === undefined) return login.sid === sid;
  return login.sub === sub && (sid === undefined || login.sid === undefined || login.sid === sid);
}

async function endSessions(mechanism: BrowserLoginState, token: JWTPayload, ip: string | null): Promise<void> {
  const { store, sessions, context } = mechanism;
  const entries = await store.find(SUBJECT_SPACE, keyOf(mechanism, token, token.sub === undefined ? 'sid' : 'sub'));
  // A session from before `backChannelLogout` was set has no entry, but by default its user is named by `sub`.
  const names = new Set([token.sub, ...entries.map(({ value }) => fromStored<string>(value))]);
  // A token that arrives late must not end a login that came after it.
  const latestStart = ((token.iat as number) + CLOCK_TOLERANCE_S) * 1000;
  for (const name of names) {
    for (const stored of name === undefined ? [] : await sessions.ownedBy(ownerOf(context.name, name))) {
      const { account, createdAt } = stored.session;
      if (createdAt > latestStart || !isAbout(token, account.user.claims ?? {})) continue;
      await sessions.end(stored);
      context.emit('logout', { principal: context.principal(account.user), ip });
    }
  }
}

/** Ends the sessions that a logout token names. §2.8: the answer to a bad token is 400. */
export async function handleLogoutToken(
  mechanism: BrowserLoginState,
  client: Client,
  token: string,
  ip: string | null,
): Promise<Refusal | EndpointResponse> {
  const { store, context } = mechanism;
  const { clientId } = client.config;
  const refuse = (reason: string): Refusal => ({
    code: 'bad_body',
    reason: `${context.name}: ${reason}`,
    detail: 'The logout token is not valid.',
    headers: [NO_STORE],
  });
  const checks = { audience: clientId, requiredClaims: ['jti'], maxTokenAge: MAX_TOKEN_AGE_S };
  const claims = await client.signedTokens
    .verify('logout token', token, checks)
    .catch((error: unknown) => (error instanceof LoginFailedError ? error.message : Promise.reject(error)));
  if (typeof claims === 'string') return refuse(claims);
  const reason = wrongFormReason(token, claims, clientId);
  if (reason) return refuse(`the logout token is not valid: ${reason}`);
  const { iat = 0, exp = iat + DEFAULT_LIFETIME_S } = claims;
  const endsAt = (Math.min(exp, iat + MAX_TOKEN_AGE_S) + CLOCK_TOLERANCE_S) * 1000;
  if (endsAt <= Date.now()) return refuse('the logout token is too old');
  const usedKey = keyOf(mechanism, claims, 'jti');
  if ((await store.get(USED_SPACE, usedKey)) !== undefined) return refuse('the logout token has been used before');
  await endSessions(mechanism, claims, ip);
  // Written last, so that the provider can send the token again if the store fails before this.
  await store.swap(USED_SPACE, usedKey, undefined, { value: 'true', expiresAt: Math.ceil(endsAt) });
  return { status: 200, description: 'a back-channel logout', headers: [NO_STORE] };
}
