import type { EndpointResponse, Refusal } from '../../contracts/decision.js';
import type { MechanismExchange } from '../../contracts/mechanism.js';
import type { RequestView } from '../../contracts/request-view.js';
import { withQuery } from '../../pipeline/public-urls.js';
import { isBrowserNavigation } from '../../pipeline/responses/refusal-response.js';
import { TEXTS } from '../../policy/page-texts.js';
import { fromStored, ownerOf, toAccount } from '../../session/stored-records.js';
import { cookieProblem, countRound } from '../browser/loops.js';
import { destinationOf, isApiRequest, seeOther } from '../browser/responses.js';
import { startSession } from '../browser/start-session.js';
import { stepUpQuery } from '../shared/step-up-query.js';
import { RETRY_PARAMETER, redirected, toRefusal, withFailurePage } from './failure.js';
import { endPendingLogin, findPendingLogin, isRestartState, type PendingLogin } from './pending-logins.js';
import { LoginFailedError, type SignOnProtocol } from './protocol.js';
import { type RunningSignOn, unmetBy, urlForProvider } from './running-sign-on.js';
import { FRAGMENT_PARAMETER, RESTART_PARAMETER } from './start-login.js';
import { afterStepUp, sessionOfSameUser, stepUpError } from './step-up.js';

/** A login that has started a session, under its state. A stored format: see docs/reference/store-format.md. */
interface FinishedLogin {
  readonly owner?: string;
  readonly next?: string | undefined;
}

const FINISHED_SPACE = 'attempts';
const WELL_FORMED_STATE = /^[\w-]{1,64}$/;
/** Marks the GET to which a posted callback that failed is redirected. Its value names the text for the page. */
const FAILED_PARAMETER = 'failed';

export async function handleCallback(
  signOn: RunningSignOn,
  exchange: MechanismExchange,
): Promise<Refusal | EndpointResponse> {
  const { request } = exchange;
  const state = request.query.get('state') ?? '';
  const pendingLogin = findPendingLogin(signOn.context.name, state, signOn.cookies, request);
  if (pendingLogin) endPendingLogin(pendingLogin, signOn.cookies, exchange);
  try {
    const stored = WELL_FORMED_STATE.test(state) ? await signOn.store.get(FINISHED_SPACE, state) : undefined;
    const isOver = stored !== undefined || request.query.has(FAILED_PARAMETER);
    if (pendingLogin === undefined || pendingLogin.expiresAt <= Date.now() || isOver)
      return await recover(signOn, pendingLogin, fromStored<FinishedLogin>(stored), exchange);
    return await finishLogin(signOn, pendingLogin, exchange);
  } catch (error) {
    const refusal = toRefusal(signOn, error, pendingLogin, request);
    // A probe starts on a public page, which must stay reachable even if the provider fails.
    if (pendingLogin?.isProbe) return redirected(refusal, pendingLogin.next ?? request.publicUrl('/'));
    // The page that needs the step-up would send the browser to the provider again.
    if (pendingLogin?.stepUp) return refusal;
    // The person may have logged in meanwhile, in another tab.
    const login = isApiRequest(request) ? undefined : await exchange.findLogin();
    if (login?.kind !== 'accepted') return refusal;
    return redirected(refusal, destinationOf(signOn, pendingLogin?.next, login.principal, request));
  }
}

async function finishLogin(
  signOn: RunningSignOn,
  pendingLogin: PendingLogin,
  exchange: MechanismExchange,
): Promise<Refusal | EndpointResponse> {
  const { request } = exchange;
  const { context, protocol, store, sessions } = signOn;
  const { state, next, expiresAt, stepUp } = pendingLogin;
  const callbackUrl = urlForProvider(signOn, signOn.callbackPath, request);
  const verifiedLogin = await protocol.verifyCallback(pendingLogin, callbackUrl, request);
  if (verifiedLogin === undefined)
    return seeOther('a guest whom the provider does not know', next ?? request.publicUrl('/'));
  const { identity, saveSessionData } = verifiedLogin;
  const unmet = unmetBy(identity, signOn);
  if (unmet) throw new LoginFailedError(unmet, TEXTS.accountRefused);
  const earlier = stepUp && (await sessionOfSameUser(signOn, identity, request));
  const authentication = afterStepUp(earlier?.authentication, verifiedLogin.authentication);
  const error = stepUp && stepUpError(stepUp, authentication, verifiedLogin.factorClaims);
  if (error) return refuseStepUp(signOn, error, pendingLogin, request);
  // It is kept for as long as the session may last, so that Back can lead to the same page again.
  const value = JSON.stringify({ owner: ownerOf(context.name, identity.name), next } satisfies FinishedLogin);
  const entry = { value, expiresAt: Math.max(expiresAt, Date.now() + sessions.lifetime) };
  if (!(await store.swap(FINISHED_SPACE, state, undefined, entry)))
    throw new LoginFailedError('this attempt has already started a session', TEXTS.loginExpired);
  const options = {
    remembered: false,
    next,
    authentication,
    createdAt: earlier?.createdAt,
    saveSessionData,
    hasProviderLogout: protocol.logoutUrl !== undefined,
  };
  const result = await startSession(signOn, toAccount('', identity), options, exchange);
  if ('code' in result) return withFailurePage(signOn, result, pendingLogin, request);
  if (earlier && earlier.authentication?.factors !== 2 && authentication?.factors === 2)
    context.emit('stepUp', { principal: context.principal({ ...identity, authentication }), ip: request.ip ?? null });
  if (!isApiRequest(request)) countRound(signOn, next, exchange);
  return result;
}

/**
 * A provider may ignore what a step-up asks for, and answer from its session. The step-up is then repeated as a new
 * login. A step-up that has asked for a new login is never repeated.
 */
function refuseStepUp(
  signOn: RunningSignOn,
  error: LoginFailedError,
  login: PendingLogin,
  request: RequestView,
): Refusal {
  const refusal = toRefusal(signOn, error, login, request);
  if (login.forcesLogin || !isBrowserNavigation(request) || !signOn.protocol.mayReuseSession?.(login)) return refusal;
  // `next` has its fragment already.
  const query = { next: login.next, ...stepUpQuery(login.stepUp), [RETRY_PARAMETER]: '1', [FRAGMENT_PARAMETER]: '' };
  const reason = `${refusal.reason}; the gate now asks for a new login`;
  return redirected({ ...refusal, reason }, withQuery(request.publicUrl(signOn.loginPath), query));
}

/**
 * Answers a callback that can log nobody in, as after Back, a reload or a bookmark, or when it comes late. Someone who is
 * logged in goes on to the page. For anyone else the login starts again, once.
 */
async function recover(
  signOn: RunningSignOn,
  pendingLogin: PendingLogin | undefined,
  finished: FinishedLogin | undefined,
  exchange: MechanismExchange,
): Promise<EndpointResponse> {
  const { request } = exchange;
  const failedText = request.query.get(FAILED_PARAMETER);
  const hasFailed = failedText !== null && !finished;
  const login = isApiRequest(request) || (hasFailed && pendingLogin?.stepUp) ? undefined : await exchange.findLogin();
  if (login?.kind === 'accepted') {
    const { principal } = login;
    const isOwn = finished?.owner === ownerOf(principal.via, principal.name);
    const next = pendingLogin?.next ?? (isOwn ? finished?.next : undefined);
    const destination = destinationOf(signOn, next, principal, request);
    // This may be a step-up whose answer has no usable state, and the destination may start the next one.
    if (!finished) countRound(signOn, destination, exchange);
    return seeOther('a user who is logged in already', destination);
  }
  if (hasFailed) {
    const detail = Object.entries(TEXTS).find(([name]) => name === failedText)?.[1];
    throw new LoginFailedError("the provider's POST was refused, as an earlier line of the log says", detail);
  }
  if (isRestartState(request.query.get('state') ?? '') && !pendingLogin && !finished && !hasAnyCookie(request)) {
    const { reason, detail } = cookieProblem(signOn, request);
    throw new LoginFailedError(reason, detail);
  }
  if (
    isBrowserNavigation(request) &&
    !pendingLogin?.isProbe &&
    (finished || !isRestartState(request.query.get('state') ?? ''))
  ) {
    const query = { next: pendingLogin?.next, [RESTART_PARAMETER]: '1' };
    return seeOther('a login that must start again', withQuery(request.publicUrl(signOn.loginPath), query));
  }
  throw new LoginFailedError(
    `this browser has no attempt with that state: it took over ten minutes, has been used, or began on another host or scheme than ${urlForProvider(signOn, signOn.callbackPath, request)}; check baseUrl and trustedProxies`,
    TEXTS.loginExpired,
  );
}

function hasAnyCookie({ gateCookies }: RequestView): boolean {
  return Object.values(gateCookies).some(Boolean);
}

/** The provider's POST carries no cookies. If it fails, a GET must find out whether the person is logged in anyway. */
export async function handlePostedCallback(
  signOn: RunningSignOn,
  exchange: MechanismExchange,
): Promise<Refusal | EndpointResponse> {
  const { request } = exchange;
  const callbackUrl = urlForProvider(signOn, signOn.callbackPath, request);
  try {
    return await (signOn.protocol.handlePost as NonNullable<SignOnProtocol['handlePost']>)(exchange, callbackUrl);
  } catch (error) {
    const refusal = toRefusal(signOn, error, undefined, request);
    if (!(error instanceof LoginFailedError) || !isBrowserNavigation(request)) return refusal;
    const text = Object.entries(TEXTS).find(([, english]) => english === error.detail)?.[0] ?? '';
    return redirected(refusal, withQuery(callbackUrl, { state: error.state, [FAILED_PARAMETER]: text }));
  }
}
