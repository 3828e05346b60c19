import type { EndpointResponse, Refusal } from '../../contracts/decision.js';
import type { MechanismExchange } from '../../contracts/mechanism.js';
import type { RequestView } from '../../contracts/request-view.js';
import { readFields, textField } from '../../pipeline/body-fields.js';
import { NO_STORE } from '../../pipeline/gate-cookies.js';
import { localUrl, refererOf } from '../../session/return-url.js';
import type { Session } from '../../session/sessions.js';
import { jsonResponse } from '../shared/json-response.js';
import { choicePage, logoutPage, pageHeaders } from './pages.js';
import { isOwnUrl, isScript, pageToken, seeOther, tokenFault } from './responses.js';
import { type Site, sessionIdOf } from './site.js';

/** A link cannot log anyone out, so it leads to a button. */
export function showLogout(site: Site, exchange: MechanismExchange): EndpointResponse {
  const { request } = exchange;
  if (request.query.has('loggedOut')) {
    const body = choicePage(site, exchange.providers, { next: undefined, isLoggedOut: true });
    return { status: 200, what: 'the page after a logout', headers: pageHeaders(site), body };
  }
  const body = logoutPage(site, {
    token: pageToken(site, exchange),
    next: localUrl(request.query.get('next')) ?? refererOf(request),
  });
  return { status: 200, what: 'the logout page', headers: pageHeaders(site), body };
}

/** Ends the session and the remembered login that the request has, whichever mechanism made them. */
export async function endLogins(
  site: Site,
  request: RequestView,
): Promise<Pick<Session, 'via' | 'account' | 'actingAs'> | undefined> {
  const { sessions, memory } = site;
  const found = await sessions.find(sessionIdOf(site, request));
  const recalled = request.own.sessionHeader ? undefined : await memory.lookUp(request.own.remember);
  if (recalled) await sessions.endSeries(recalled.key, recalled.series.owner);
  if (found) await sessions.end(found);
  return found?.session ?? recalled?.series.data;
}

export async function logOut(site: Site, exchange: MechanismExchange): Promise<Refusal | EndpointResponse> {
  const { request } = exchange;
  const { context, cookies } = site;
  // An odd body is no reason to leave someone logged in.
  const read = await readFields(exchange);
  const fields = 'code' in read ? new Map() : read;
  const fault = tokenFault(site, fields, exchange);
  if (fault) return fault;

  const id = sessionIdOf(site, request);
  const maker = (await site.sessions.find(id))?.session.via;
  const onward = maker && (await context.started(maker)?.logoutUrl?.(id as string, request));
  const ended = await endLogins(site, request);
  if (ended) {
    const { account, actingAs, via } = ended;
    const principal = context.principal((actingAs ?? account).user, actingAs && account.user.name);
    context.emit('logout', { principal: Object.freeze({ ...principal, via }), ip: request.ip ?? null });
  }
  if (!request.own.sessionHeader) exchange.editResponse(cookies.clear(request, 'session', 'remember', 'next'));
  if (onward) return isScript(request) ? jsonResponse('a logout', { logoutUrl: onward }) : seeOther('a logout', onward);
  if (isScript(request) || request.own.sessionHeader) return { status: 204, what: 'a logout', headers: [NO_STORE] };

  const url = localUrl(textField(fields, 'next')) ?? localUrl(request.query.get('next')) ?? refererOf(request);
  const stays = url !== undefined && !isOwnUrl(site, url) && (await isOpen(site, url, request));
  return seeOther('a logout', stays ? url : (site.config.afterLogout ?? `${site.loggedOutPage}?loggedOut`));
}

function isOpen({ context }: Site, url: string, { authority, ip, port, secure }: RequestView): Promise<boolean> {
  return context.isOpen({
    method: 'GET',
    url: url.replace(/#.*/, ''),
    headers: { host: authority, accept: 'text/html' },
    ip,
    port,
    secure,
  });
}
