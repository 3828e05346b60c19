import type { MechanismExchange } from '../../contracts/mechanism.js';
import type { RequestView } from '../../contracts/request-view.js';
import type { GateCookies } from '../../pipeline/gate-cookies.js';
import { localUrl } from '../../session/return-url.js';
import { digestOf, isWellFormedSecret, newSecret, secretsEqual } from '../../util/secrets.js';

/**
 * A login between the redirect to the provider and the callback. It is held only in a cookie, so starting one writes
 * nothing to the store.
 */
export interface PendingLogin {
  /** Known only to the browser and the gate. The PKCE verifier and the nonce are derived from it. */
  readonly secret: string;
  /** The `state` parameter that the provider sends back: a digest of the other fields and the mechanism's name. */
  readonly state: string;
  readonly expiresAt: number;
  readonly next: string | undefined;
  /** True if the provider is only asked whether the visitor is already logged in there (CAS `gateway`). */
  readonly isProbe: boolean;
}

const LIFETIME_MS = 10 * 60_000;
// The cookies of all pending logins together must fit in a request's headers.
const MAX_PENDING_LOGINS = 3;
export const MAX_NEXT_LENGTH = 1024;

const cookieKeyOf = (state: string): `try-${string}` => `try-${state.slice(0, 8)}`;
const stateOf = (via: string, value: string): string => digestOf(`${via} ${value}`);
const expiryOf = (value = ''): number => Number(value.split('.')[1]);

export function beginPendingLogin(
  via: string,
  next: string | undefined,
  isProbe: boolean,
  cookies: GateCookies,
  exchange: MechanismExchange,
): PendingLogin {
  const { request } = exchange;
  const [secret, expiresAt] = [newSecret(), Date.now() + LIFETIME_MS];
  const value = [secret, expiresAt, Number(isProbe), Buffer.from(next ?? '').toString('base64url')].join('.');
  const state = stateOf(via, value);
  const newestFirst = (
    Object.keys(request.gateCookies).filter((key) => key.startsWith('try-')) as `try-${string}`[]
  ).sort((a, b) => expiryOf(request.gateCookies[b]) - expiryOf(request.gateCookies[a]));
  const surplus = newestFirst.slice(MAX_PENDING_LOGINS - 1, MAX_PENDING_LOGINS + 1);
  exchange.editResponse([
    cookies.set(cookieKeyOf(state), value, request, LIFETIME_MS),
    ...cookies.clear(request, ...surplus),
  ]);
  return { secret, state, expiresAt, next, isProbe };
}

/** The unexpired pending login with this `state`, from the request's cookies. */
export function findPendingLogin(via: string, state: string, request: RequestView): PendingLogin | undefined {
  const value = request.gateCookies[cookieKeyOf(state)];
  const [secret, , probe, next = ''] = value?.split('.') ?? [];
  if (value === undefined || !isWellFormedSecret(secret) || !secretsEqual(stateOf(via, value), state)) return undefined;
  const expiresAt = expiryOf(value);
  if (!(expiresAt > Date.now() && expiresAt <= Date.now() + 2 * LIFETIME_MS)) return undefined;
  return {
    secret,
    state,
    expiresAt,
    isProbe: probe === '1',
    next: localUrl(Buffer.from(next, 'base64url').toString()),
  };
}

export function endPendingLogin({ state }: PendingLogin, cookies: GateCookies, exchange: MechanismExchange): void {
  exchange.editResponse(cookies.clear(exchange.request, cookieKeyOf(state)));
}
