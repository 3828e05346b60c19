import type { EndpointResponse, Refusal } from '../../contracts/decision.js';
import type { MechanismExchange } from '../../contracts/mechanism.js';
import type { RequestView } from '../../contracts/request-view.js';
import { textField } from '../../http/body.js';
import { readFields } from '../../pipeline/body-fields.js';
import { NO_STORE } from '../../pipeline/gate-cookies.js';
import { localUrl, refererOf } from '../../session/return-url.js';
import type { Session } from '../../session/sessions.js';
import { jsonResponse } from '../shared/json-response.js';
import { type BrowserLoginState, sessionIdOf } from './login-state.js';
import { logoutPage, pageHeaders, providerChoicePage } from './pages.js';
import { checkCsrfToken, csrfTokenForPage, isApiRequest, isLoginFlowUrl, seeOther } from './responses.js';

/** A GET must not log anyone out, so it shows a page with a button that posts. */
export function showLogout(mechanism: BrowserLoginState, exchange: MechanismExchange): EndpointResponse {
  const { request } = exchange;
  if (request.query.has('loggedOut')) {
    const body = providerChoicePage(mechanism, exchange.providers, { next: undefined, isLoggedOut: true });
    return { status: 200, description: 'the page after a logout', headers: pageHeaders(mechanism), body };
  }
  const body = logoutPage(mechanism, {
    token: csrfTokenForPage(mechanism, exchange),
    next: localUrl(request.query.get('next')) ?? refererOf(request),
  });
  return { status: 200, description: 'the logout page', headers: pageHeaders(mechanism), body };
}

/** Ends the request's session and remember-me login, whichever mechanism created them. */
export async function endLogins(
  mechanism: BrowserLoginState,
  request: RequestView,
): Promise<Pick<Session, 'via' | 'account' | 'actingAs'> | undefined> {
  const { sessions, rememberMeTokens } = mechanism;
  const stored = await sessions.findById(sessionIdOf(mechanism, request));
  const lookup = request.gateCookies.sessionHeader
    ? undefined
    : await rememberMeTokens.lookUp(request.gateCookies.remember);
  if (lookup) await sessions.endSeries(lookup.key, lookup.series.owner);
  if (stored) await sessions.end(stored);
  return stored?.session ?? lookup?.series.data;
}

export async function logOut(
  mechanism: BrowserLoginState,
  exchange: MechanismExchange,
): Promise<Refusal | EndpointResponse> {
  const { request } = exchange;
  const { context, cookies } = mechanism;
  // An unreadable body must not keep the user logged in.
  const body = await readFields(exchange);
  const fields = 'code' in body ? new Map() : body;
  const refusal = checkCsrfToken(mechanism, fields, exchange);
  if (refusal) return refusal;

  const id = sessionIdOf(mechanism, request);
  const sessionVia = (await mechanism.sessions.findById(id))?.session.via;
  const providerLogoutUrl =
    sessionVia && (await context.runningMechanism(sessionVia)?.logoutUrl?.(id as string, request));
  const endedLogin = await endLogins(mechanism, request);
  if (endedLogin) {
    const { account, actingAs, via } = endedLogin;
    const principal = context.principal((actingAs ?? account).user, actingAs && account.user.name);
    context.emit('logout', { principal: Object.freeze({ ...principal, via }), ip: request.ip ?? null });
  }
  if (!request.gateCookies.sessionHeader) exchange.editResponse(cookies.clear(request, 'session', 'remember', 'next'));
  if (providerLogoutUrl)
    return isApiRequest(request)
      ? jsonResponse('a logout', { logoutUrl: providerLogoutUrl })
      : seeOther('a logout', providerLogoutUrl);
  if (isApiRequest(request) || request.gateCookies.sessionHeader)
    return { status: 204, description: 'a logout', headers: [NO_STORE] };

  const url = localUrl(textField(fields, 'next')) ?? localUrl(request.query.get('next')) ?? refererOf(request);
  const returnsToPage =
    url !== undefined && !isLoginFlowUrl(mechanism, url) && (await isPublicPage(mechanism, url, request));
  return seeOther(
    'a logout',
    returnsToPage ? url : (mechanism.config.afterLogout ?? `${mechanism.loggedOutPage}?loggedOut`),
  );
}

function isPublicPage(
  { context }: BrowserLoginState,
  url: string,
  { authority, ip, port, secure }: RequestView,
): Promise<boolean> {
  return context.allowsAnonymous({
    method: 'GET',
    url: url.replace(/#.*/, ''),
    headers: { host: authority, accept: 'text/html' },
    ip,
    port,
    secure,
  });
}
