import { toArray } from '../../util/one-or-many.js';
import type { TokenResponse } from './logins.js';
import type { TokenService } from './service.js';

export const WRONG_CLIENT_REASON = 'the refresh token belongs to a client that is not the one asking';
export const WIDER_SCOPE_REASON = 'it asks for a scope that its login does not have';

/**
 * Issues a new access token and refresh token. A string result is the reason for rejection. `clientId` is the
 * requesting client, and `scopes` narrows the access token.
 */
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
    // RFC 9700 §4.14.2: two parties hold this token and either may be the thief, so the login ends for both.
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
  const response = await logins.tokenResponse(
    login,
    scopes ? { ...identity, scopes } : identity,
    key,
    lookup.nextToken,
  );
  // A request that loses the race to rotate tries again. It then finds the token `repeated`, or the login ended.
  return state === 'repeated' || (await lookup.rotate())
    ? response
    : redeemRefreshToken(service, token, clientId, scopes);
}
