import type { EndpointResponse, Refusal } from '../../contracts/decision.js';
import type { MechanismExchange } from '../../contracts/mechanism.js';
import type { RequestView } from '../../contracts/request-view.js';
import { isWithinDomain, originOf } from '../../http/host.js';
import { safeReturnUrl } from '../../pipeline/public-urls.js';
import { escapeHtml, linkButton } from '../../pipeline/responses/pages.js';
import { displayNameOf, OTHER_ACCOUNT_FIELD } from '../../pipeline/responses/problem-page.js';
import { isNavigation } from '../../pipeline/responses/refusal-response.js';
import { TEXTS } from '../../policy/page-texts.js';
import { GUEST_QUERY_MARKER, returnUrl } from '../../session/return-url.js';
import { countRound, detectLoop } from '../browser/loops.js';
import { pageResponse, providerChoicePage } from '../browser/pages.js';
import { destinationOf, isApiRequest, seeOther, usableReturnUrl } from '../browser/responses.js';
import { jsonResponse } from '../shared/json-response.js';
import { parseStepUp } from '../shared/step-up-query.js';
import { RETRY_PARAMETER, redirected, toRefusal } from './failure.js';
import { beginPendingLogin, MAX_NEXT_LENGTH } from './pending-logins.js';
import { LoginFailedError } from './protocol.js';
import { type RunningSignOn, urlForProvider } from './running-sign-on.js';

/** Marks a login that the callback has started again. */
export const RESTART_PARAMETER = 'restart';
/** Holds the fragment of the requested page. Its presence shows that the script below has run. */
export const FRAGMENT_PARAMETER = 'fragment';
// A server never sees a fragment, and the provider's form would lose it. `replace` leaves no entry in the history.
const SEND_FRAGMENT =
  "location.replace(document.querySelector('a.way').href+encodeURIComponent(location.hash.slice(1)))";

export async function showProviderChoice(
  signOn: RunningSignOn,
  exchange: MechanismExchange,
): Promise<EndpointResponse> {
  const { request, providers } = exchange;
  const next = usableReturnUrl(signOn, request.query.get('next'), request);
  if (next !== undefined && (await exchange.findLogin()).kind === 'accepted' && !detectLoop(signOn, next, exchange)) {
    countRound(signOn, next, exchange);
    return seeOther('a user who is logged in already', next);
  }
  return pageResponse(signOn, 'the choice of provider', providerChoicePage(signOn, providers, next, request), request);
}

export async function redirectToProvider(
  signOn: RunningSignOn,
  exchange: MechanismExchange,
): Promise<Refusal | EndpointResponse> {
  const { request } = exchange;
  const { context, cookies, protocol } = signOn;
  const callbackUrl = urlForProvider(signOn, signOn.callbackPath, request);
  const next = returnUrlOf(signOn, request);
  const [isProbe, isRestart] = [request.query.has('probe'), request.query.has(RESTART_PARAMETER)];
  // A client that does not store cookies would otherwise be redirected in a loop.
  if (isProbe && !request.gateCookies.probed) {
    const page = next ?? request.publicUrl('/');
    return seeOther('a guest without cookies', `${page}${page.includes('?') ? '&' : '?'}${GUEST_QUERY_MARKER}`);
  }
  if (next !== undefined && !isProbe && mayHaveFragment(signOn, request)) return askForFragment(signOn, request);
  const stepUp = isProbe ? undefined : parseStepUp(request.query.get('factors'), request.query.get('max_age'));
  try {
    const forcesLogin = stepUp !== undefined && request.query.has(RETRY_PARAMETER);
    const wantsOtherAccount = request.query.has(OTHER_ACCOUNT_FIELD);
    const login = { next, isProbe, isRestart, stepUp, forcesLogin, wantsOtherAccount };
    const mayLoop = !isProbe && !wantsOtherAccount && !forcesLogin && !isApiRequest(request);
    if (mayLoop && detectLoop(signOn, next, exchange)) {
      if (stepUp) throw new LoginFailedError('the browser is sent to a step-up again and again within seconds');
      return await endLoop(signOn, next, exchange);
    }
    if (!isProbe) refuseOtherDomain(signOn, callbackUrl, request);
    const url = await protocol.loginUrl(
      beginPendingLogin(context.name, login, cookies, exchange),
      callbackUrl,
      request,
    );
    return isApiRequest(request)
      ? jsonResponse('the URL of the provider', { url })
      : seeOther('a start of the login', url);
  } catch (error) {
    const refusal = toRefusal(signOn, error, { next, stepUp }, request);
    const login = stepUp || isApiRequest(request) ? undefined : await exchange.findLogin();
    if (login?.kind !== 'accepted') return refusal;
    countRound(signOn, next, exchange);
    return redirected(refusal, destinationOf(signOn, next, login.principal, request));
  }
}

/** The URL to return to, as the callback's host must write it. */
function returnUrlOf(signOn: RunningSignOn, request: RequestView): string | undefined {
  const { config, context, cookies } = signOn;
  const page = usableReturnUrl(signOn, returnUrl(undefined, context.name, request, cookies), request);
  const fragment = request.query.get(FRAGMENT_PARAMETER);
  const withFragment = page && fragment ? `${page.replace(/#.*/, '')}#${fragment}` : undefined;
  // A proxy that the policy does not trust may hide the public scheme and port, which `baseUrl` gives.
  const base = config.baseUrl === undefined ? undefined : new URL(config.baseUrl);
  const isOnOtherHost = base !== undefined && base.hostname !== request.host;
  const origin = originOf(request.secure || base?.protocol === 'https:', request.authority);
  return [withFragment, page, '']
    .map((url) => {
      if (url === undefined) return undefined;
      const absolute = isOnOtherHost && !/^https?:/.test(url) && safeReturnUrl(origin + url, request, cookies);
      return absolute || safeReturnUrl(url, request, cookies);
    })
    .find((url) => url !== undefined && url.length <= MAX_NEXT_LENGTH);
}

/** Only a real browser can have a fragment and run a script. Every one of them calls itself Mozilla. */
function mayHaveFragment({ config }: RunningSignOn, request: RequestView): boolean {
  const { query } = request;
  if (config.keepFragment === false || query.has(FRAGMENT_PARAMETER) || query.has(RESTART_PARAMETER)) return false;
  return query.has('next') && isNavigation(request) && /^Mozilla\//.test(request.header('user-agent') ?? '');
}

function askForFragment(signOn: RunningSignOn, request: RequestView): EndpointResponse {
  const { pages, config } = signOn;
  const url = `${request.publicUrl(signOn.loginPath)}?${request.query}&${FRAGMENT_PARAMETER}=`;
  const content = [
    `<noscript><meta http-equiv="refresh" content="0;url=${escapeHtml(url)}"></noscript>`,
    linkButton(url, pages.text('continue')),
  ];
  const page = { title: config.title ?? pages.text('logIn'), content, script: SEND_FRAGMENT };
  return pageResponse(signOn, 'the page that keeps a fragment', page, request);
}

/** Throws a `LoginFailedError` if the callback's cookie would not reach this host. */
function refuseOtherDomain({ cookies }: RunningSignOn, callbackUrl: string, request: RequestView): void {
  const { domain } = cookies;
  if (domain && cookies.isOutsideDomain(request) && isWithinDomain(new URL(callbackUrl).hostname, domain))
    throw new LoginFailedError(
      `${request.host} is not within session.cookie.domain, so it cannot share a login with the host of baseUrl`,
      TEXTS.cookieOtherHost,
    );
}

/** Throws a `LoginFailedError`, unless the person is logged in. Then it is the application that keeps sending them here. */
async function endLoop(
  signOn: RunningSignOn,
  next: string | undefined,
  exchange: MechanismExchange,
): Promise<EndpointResponse> {
  const { request } = exchange;
  const { pages, config } = signOn;
  const login = await exchange.findLogin();
  if (login.kind !== 'accepted')
    throw new LoginFailedError(
      `the browser has logged in twice within seconds, and ${request.gateCookies.session ? 'its session is not accepted; check that all instances share one store' : 'has no session cookie; check that no proxy removes it'}`,
      TEXTS.loginLoop,
    );
  const content = [
    `<p role="status">${pages.html('loggedInAs', { name: displayNameOf(login.principal) })}</p>`,
    linkButton(destinationOf(signOn, next, login.principal, request), pages.text('continue')),
  ];
  const page = { title: config.title ?? pages.text('logIn'), content };
  return pageResponse(signOn, 'a user who is sent to the login again and again', page, request);
}
