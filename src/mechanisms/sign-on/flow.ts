import { ABSENT, type Attempt, catchUnavailable, rejected } from '../../contracts/attempt.js';
import type { EndpointResponse, Refusal } from '../../contracts/decision.js';
import type { Endpoint } from '../../contracts/endpoint.js';
import type { MechanismContext, MechanismExchange, RunningMechanism } from '../../contracts/mechanism.js';
import type { RequestView } from '../../contracts/request-view.js';
import { headerEdit } from '../../http/response-headers.js';
import { pathOf } from '../../http/target.js';
import { escapeHtml } from '../../pipeline/responses/problem-page.js';
import { problemOf } from '../../pipeline/responses/refusal-response.js';
import { unavailableRefusal } from '../../pipeline/responses/refusals.js';
import { toAccount } from '../../session/account.js';
import { localUrl, PROBED, returnUrl, withQuery } from '../../session/return-url.js';
import { andThen, type MaybePromise } from '../../util/maybe-promise.js';
import { toArray } from '../../util/one-or-many.js';
import { ParseError } from '../../util/parse-error.js';
import { messageOf, redact } from '../../util/redact.js';
import { UnavailableError } from '../../util/unavailable-error.js';
import { logOut, showLogout } from '../browser/logout.js';
import { choicePage, link, page, pageHeaders } from '../browser/pages.js';
import { isOwnUrl, isScript, seeOther } from '../browser/responses.js';
import { openSite, type Site, sessionIdOf } from '../browser/site.js';
import { startSession } from '../browser/start-session.js';
import { sessionChallenge } from '../shared/challenges.js';
import { jsonResponse } from '../shared/json-response.js';
import { beginAttempt, endAttempt, findAttempt, MAX_NEXT_LENGTH } from './attempts.js';
import { LoginFailure, type Protocol } from './protocol.js';
import { CHOICE_PATH, pathsOf, type SignOnConfig } from './schema.js';

// Leave, come back, start a session, return to the URL: the same for every kind of single sign-on.

interface Flow extends Site {
  readonly config: SignOnConfig;
  readonly loginPath: string;
  readonly callbackPath: string;
  readonly protocol: Protocol;
}

const EXPIRED = 'This login has expired, or was started in another browser.';

export async function startSignOn(
  config: SignOnConfig,
  context: MechanismContext,
  speak: (site: Site) => MaybePromise<Protocol>,
): Promise<RunningMechanism> {
  const { cookie } = context.session;
  if (cookie === false || (typeof cookie === 'object' && cookie.sameSite === 'strict'))
    throw new ParseError(
      'A browser that comes back from the provider would not send the cookie, and be sent there again.',
      'Leave `session.cookie` on, with sameSite: lax.',
    );
  const { loginPath, callbackPath, logoutPath } = pathsOf(config, context.name);
  const ownPaths = [loginPath, callbackPath, logoutPath];
  if (new Set(ownPaths).size < ownPaths.length)
    throw new ParseError('loginPath, callbackPath and logoutPath must differ.', 'Give each its own.');
  if (toArray(config.landing).some((entry) => ownPaths.includes(pathOf(typeof entry === 'string' ? entry : entry.url))))
    throw new ParseError(
      '`landing` is a path of the login itself, which would start it again.',
      "Name one of the application's pages.",
    );
  const site = await openSite(config, context, {
    logoutPath,
    loggedOutPage: logoutPath,
    ownPaths: [...ownPaths, CHOICE_PATH],
  });
  const flow: Flow = { ...site, config, loginPath, callbackPath, protocol: await speak(site) };
  return {
    authenticate: (_credential, _request, { request }) => catchUnavailable(() => resume(flow, request)),
    serve: (endpoint, exchange) => serve(flow, endpoint, exchange),
    recheck: (key) => andThen(site.sessions.withKey(key as string), (found) => found?.session.account.user),
    async logoutUrl(id, request) {
      try {
        return await flow.protocol.logoutUrl?.(
          id,
          originOf(flow, request) + (config.afterLogout ?? `${logoutPath}?loggedOut`),
        );
      } catch (error) {
        context.logger.warn({ mechanism: context.name, reason: messageOf(error) }, 'no logout at the provider');
        return undefined;
      }
    },
  };
}

function resume(flow: Flow, request: RequestView): MaybePromise<Attempt> {
  const { sessions, context, protocol } = flow;
  const id = sessionIdOf(flow, request);
  return andThen(sessions.find(id), (found) => {
    if (found === undefined) return rejected('the session has ended');
    if (found.session.via !== context.name) return ABSENT;
    return andThen(protocol.relay?.(found, id as string), (relay) => {
      if (typeof relay === 'object') return relay.kind === 'rejected' ? sessions.end(found).then(() => relay) : relay;
      sessions.touch(found);
      return { kind: 'accepted', principal: context.principal(found.session.account.user), origin: found.key, relay };
    });
  });
}

/** Without `baseUrl` it is the request's, and the provider checks it against the client's registered callbacks. */
function originOf({ config }: Flow, { secure, authority }: RequestView): string {
  return config.baseUrl === undefined ? `${secure ? 'https' : 'http'}://${authority}` : new URL(config.baseUrl).origin;
}

async function serve(
  flow: Flow,
  { method, path, offersChoice }: Endpoint,
  exchange: MechanismExchange,
): Promise<Refusal | EndpointResponse> {
  const { request, providers } = exchange;
  if (path === flow.logoutPath) return method === 'GET' ? showLogout(flow, exchange) : logOut(flow, exchange);
  if (offersChoice) {
    const body = choicePage(flow, providers, { next: localUrl(request.query.get('next')) });
    return { status: 200, what: 'the choice of provider', headers: pageHeaders(flow), body };
  }
  const callbackUrl = originOf(flow, request) + flow.callbackPath;
  exchange.editResponse([headerEdit('set', 'referrer-policy', 'no-referrer')]);
  if (path === flow.loginPath) return leave(flow, callbackUrl, exchange);
  if (method === 'GET') return comeBack(flow, callbackUrl, exchange);
  return (flow.protocol.takePost as NonNullable<Protocol['takePost']>)(exchange, callbackUrl).catch((error: unknown) =>
    failed(flow, error, undefined, request),
  );
}

async function leave(
  flow: Flow,
  callbackUrl: string,
  exchange: MechanismExchange,
): Promise<Refusal | EndpointResponse> {
  const { request } = exchange;
  const { context, cookies, protocol } = flow;
  const wanted = returnUrl(undefined, context.name, request);
  const next = wanted === undefined || wanted.length > MAX_NEXT_LENGTH || isOwnUrl(flow, wanted) ? undefined : wanted;
  const isProbe = request.query.has('probe');
  // A client that keeps no cookie would be sent round for ever.
  if (isProbe && !request.own.probed)
    return seeOther('a guest without cookies', `${next ?? '/'}${next?.includes('?') ? '&' : '?'}${PROBED}`);
  try {
    const url = await protocol.leave(beginAttempt(context.name, next, isProbe, cookies, exchange), callbackUrl);
    return isScript(request) ? jsonResponse('the URL of the provider', { url }) : seeOther('a start of the login', url);
  } catch (error) {
    return failed(flow, error, next, request);
  }
}

async function comeBack(
  flow: Flow,
  callbackUrl: string,
  exchange: MechanismExchange,
): Promise<Refusal | EndpointResponse> {
  const { request } = exchange;
  const { context, cookies, protocol, store } = flow;
  const attempt = findAttempt(context.name, request.query.get('state') ?? '', request);
  try {
    if (attempt === undefined) {
      throw new LoginFailure(
        `this browser has no attempt with that state: it took over ten minutes, has been used, or began on another host or scheme than ${callbackUrl}; check baseUrl and trustedProxies`,
        EXPIRED,
      );
    }
    endAttempt(attempt, cookies, exchange);
    const proof = await protocol.comeBack(attempt, callbackUrl, request);
    if (proof === undefined) return seeOther('a guest whom the provider does not know', attempt.next ?? '/');
    if (!(await store.swap('attempts', attempt.state, undefined, { value: 'true', expiresAt: attempt.expiresAt })))
      throw new LoginFailure('this attempt has already started a session', EXPIRED);
    const result = await startSession(
      flow,
      toAccount('', proof.identity),
      { remembered: false, next: attempt.next, keep: proof.keep },
      exchange,
    );
    return 'code' in result ? asPage(flow, result, attempt.next, request) : result;
  } catch (error) {
    const refusal = failed(flow, error, attempt?.next, request);
    // A public page stays open, whatever the provider does.
    return attempt?.isProbe
      ? { ...refusal, response: { status: 303, headers: { location: attempt.next ?? '/' }, body: '' } }
      : refusal;
  }
}

function failed(flow: Flow, error: unknown, next: string | undefined, request: RequestView): Refusal {
  const { name } = flow.context;
  const proofs = ['code', 'ticket'].map((key) => request.query.get(key) ?? undefined);
  const reason = `${name}: ${redact(messageOf(error), proofs)}`;
  if (error instanceof UnavailableError)
    return asPage(
      flow,
      { ...unavailableRefusal(reason), detail: 'The login service cannot be reached. Try again shortly.' },
      next,
      request,
    );
  if (!(error instanceof LoginFailure)) throw error;
  const headers = [headerEdit('set', 'www-authenticate', sessionChallenge(name, flow.loginPath))];
  return asPage(
    flow,
    { code: 'login_failed', reason, headers, ...(error.detail && { detail: error.detail }) },
    next,
    request,
  );
}

/** A link and never a redirect: trying again by itself could go on for ever. */
function asPage(flow: Flow, refusal: Refusal, next: string | undefined, request: RequestView): Refusal {
  if (isScript(request)) return refusal;
  const body = page(flow, 'Login failed', 'Login failed', [
    `<p role="alert">${escapeHtml(problemOf(refusal).detail)}</p>`,
    link(withQuery(flow.loginPath, { next }), 'Try again'),
  ]);
  return { ...refusal, headers: [...(refusal.headers ?? []), ...pageHeaders(flow)], response: { body } };
}
