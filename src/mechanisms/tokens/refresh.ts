import { toArray } from '../../util/one-or-many.js';
import type { TokenResponse } from './logins.js';
import type { TokenService } from './service.js';

export const WRONG_CLIENT_REASON = 'the refresh token belongs to a client that is not the one asking';
export const WIDER_SCOPE_REASON = 'it asks for a scope that its login does not have';

/** A new pair for a refresh token, or the reason why not. `client` is the one that asks, and `scopes` narrows the access token. */
export async function redeemRefreshToken(
  service: TokenService,
  token: string,
  clientId: string | undefined,
  scopes?: readonly string[],
): Promise<TokenResponse | string> {
  const { logins, context } = service;
  const lookup = await logins.refreshTokens.lookUp(token);
  if (lookup?.series.data.via !== context.name || lookup.endsAt <= Date.now())
    return 'the refresh token is unknown, or its login has ended';
  const {
    key,
    state,
    series: { data: login },
  } = lookup;
  if (login.client && login.client.id !== clientId) return WRONG_CLIENT_REASON;
  if (state === 'stale') {
    // RFC 9700 §4.14.2: of two who hold one token, we cannot tell which is the thief.
    await logins.end(key);
    const reason = 'a refresh token was used twice, so it may have been copied; that login is ended';
    context.logger.warn({ user: login.name, via: login.via, reason }, 'stolen token');
    return reason;
  }
  const identity = await logins.identityOf(login, true);
  if (identity === undefined) {
    await logins.end(key);
    return `${login.name} is disabled, removed or has another password`;
  }
  if (scopes?.some((scope) => !toArray(identity.scopes).includes(scope))) return WIDER_SCOPE_REASON;
  const response = await logins.tokenResponse(login, scopes ? { ...identity, scopes } : identity, key, lookup.next);
  // Whoever loses the race is a repeat, or finds that the login has ended.
  return state === 'repeated' || (await lookup.rotate())
    ? response
    : redeemRefreshToken(service, token, clientId, scopes);
}
