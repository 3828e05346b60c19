import type { MechanismExchange, StepUp } from '../../contracts/mechanism.js';
import type { RequestView } from '../../contracts/request-view.js';
import type { GateCookies } from '../../pipeline/gate-cookies.js';
import { safeReturnUrl } from '../../pipeline/public-urls.js';
import { digestOf, isWellFormedSecret, newSecret, secretsEqual } from '../../util/secrets.js';
import { parseStepUp, stepUpQuery } from '../shared/step-up-query.js';

/** What a browser asks for when it starts a login. */
export interface LoginRequest {
  readonly next: string | undefined;
  /** True if the provider is only asked whether the visitor is already logged in there (CAS `gateway`). */
  readonly isProbe: boolean;
  /** True if the provider must ask who is logging in, though it knows the visitor. */
  readonly wantsOtherAccount?: boolean;
  /** What the provider is asked for, and its answer is checked against. */
  readonly stepUp?: StepUp | undefined;
  /** True if the provider must authenticate the user again, though it has a session for them. */
  readonly forcesLogin?: boolean;
  /** True if the gate has started this login by itself, in place of one that came back too late or without its cookie. */
  readonly isRestart: boolean;
}

/**
 * A login between the redirect to the provider and the callback. It is held only in a cookie, so starting one writes
 * nothing to the store.
 */
export interface PendingLogin extends LoginRequest {
  /** Known only to the browser and the gate. The PKCE verifier and the nonce are derived from it. */
  readonly secret: string;
  /** The `state` parameter that the provider sends back: a digest of the other fields and the mechanism's name. */
  readonly state: string;
  readonly expiresAt: number;
}

const LIFETIME_MS = 10 * 60_000;
// The cookie outlasts the login, so that one which comes back late can be started again for the same page.
const COOKIE_LIFETIME_MS = 24 * 3_600_000;
export const MAX_NEXT_LENGTH = 1024;
// The newest logins have a cookie each, so that tabs which start at once do not overwrite each other. The earlier ones
// share one, as far as they fit, since all cookies together must fit in a request's headers.
const OWN_COOKIES = 2;
const SHARED_COOKIE = 'try-earlier0';
const MAX_SHARED_LENGTH = 2500;
const MAX_CLEARED = 8;
// It is in the state, since the cookie may be the very thing that is missing.
const RESTART_SUFFIX = '_r';
const DIGEST_LENGTH = digestOf('').length;

const cookieKeyOf = (state: string): `try-${string}` => `try-${state.slice(0, 8)}`;
const expiryOf = (value = ''): number => Number(value.split('.')[1]) || 0;
const stateOf = (via: string, value: string, isRestart: boolean): string =>
  digestOf(`${via} ${value}`) + (isRestart ? RESTART_SUFFIX : '');

export function isRestartState(state: string): boolean {
  return state.slice(DIGEST_LENGTH) === RESTART_SUFFIX;
}

export function beginPendingLogin(
  via: string,
  login: LoginRequest,
  cookies: GateCookies,
  exchange: MechanismExchange,
): PendingLogin {
  const { request } = exchange;
  const { gateCookies } = request;
  const [secret, expiresAt] = [newSecret(), Date.now() + LIFETIME_MS];
  const { factors, max_age: maxAge } = stepUpQuery(login.stepUp);
  const next = Buffer.from(login.next ?? '').toString('base64url');
  // The callback must know that the user has been asked, or it would repeat a failed step-up forever.
  const stepUp = login.stepUp ? [factors, maxAge, login.forcesLogin || login.wantsOtherAccount ? 1 : 0] : [];
  const value = [secret, expiresAt, Number(login.isProbe), next, ...stepUp].join('.');
  const state = stateOf(via, value, login.isRestart);
  const surplus = (Object.keys(gateCookies).filter((key) => key.startsWith('try-')) as `try-${string}`[])
    .filter((key) => key !== SHARED_COOKIE)
    .sort((a, b) => expiryOf(gateCookies[b]) - expiryOf(gateCookies[a]))
    .slice(OWN_COOKIES - 1, OWN_COOKIES - 1 + MAX_CLEARED);
  // The values come from the client, so only those that are safe in a header are sent back.
  const earlier = [...surplus.map((key) => gateCookies[key]), ...(gateCookies[SHARED_COOKIE]?.split('~') ?? [])]
    .filter((one) => /^[\w.-]+$/.test(one ?? ''))
    .join('~');
  const shared =
    earlier.length > MAX_SHARED_LENGTH ? earlier.slice(0, MAX_SHARED_LENGTH).replace(/~?[^~]*$/, '') : earlier;
  exchange.editResponse([
    cookies.set(cookieKeyOf(state), value, request, COOKIE_LIFETIME_MS),
    ...(surplus.length > 0 ? [cookies.set(SHARED_COOKIE, shared, request, COOKIE_LIFETIME_MS)] : []),
    ...cookies.clear(request, ...surplus),
  ]);
  return { ...login, secret, state, expiresAt };
}

/** The pending login with this `state`, from the request's cookies. It may have expired. */
export function findPendingLogin(
  via: string,
  state: string,
  cookies: GateCookies,
  request: RequestView,
): PendingLogin | undefined {
  const { gateCookies } = request;
  const isRestart = isRestartState(state);
  const value = [gateCookies[cookieKeyOf(state)], ...(gateCookies[SHARED_COOKIE]?.split('~') ?? [])].find(
    (one) => one !== undefined && secretsEqual(stateOf(via, one, isRestart), state),
  );
  const [secret, , probe, next = '', factors, maxAge, forced] = value?.split('.') ?? [];
  const expiresAt = expiryOf(value);
  if (!isWellFormedSecret(secret) || expiresAt > Date.now() + 2 * LIFETIME_MS) return undefined;
  return {
    secret,
    state,
    expiresAt,
    isProbe: probe === '1',
    isRestart,
    stepUp: parseStepUp(factors, maxAge),
    forcesLogin: forced === '1',
    next: safeReturnUrl(Buffer.from(next, 'base64url').toString(), request, cookies),
  };
}

export function endPendingLogin({ state }: PendingLogin, cookies: GateCookies, exchange: MechanismExchange): void {
  exchange.editResponse(cookies.clear(exchange.request, cookieKeyOf(state)));
}
