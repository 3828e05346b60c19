import type { EndpointResponse, Refusal } from '../../contracts/decision.js';
import type { MechanismExchange } from '../../contracts/mechanism.js';
import type { RequestView } from '../../contracts/request-view.js';
import { preferredMediaType } from '../../http/accept.js';
import { headerEdit } from '../../http/response-headers.js';
import { pathOf } from '../../http/target.js';
import { bodyKind, type Fields, textField } from '../../pipeline/body-fields.js';
import { NO_STORE } from '../../pipeline/gate-cookies.js';
import {
  BAD_TOKEN,
  browserSecret,
  isTokenFor,
  TOKEN_FIELD,
  TOKEN_HEADER,
  tokenFor,
} from '../../pipeline/steps/csrf-token.js';
import type { AuthenticatedPrincipal, Principal } from '../../policy/principal.js';
import { toArray } from '../../util/one-or-many.js';
import { jsonResponse } from '../shared/json-response.js';
import type { Site } from './site.js';

// What the endpoints of a browser login share.

/** Whether a program has sent it, which gets JSON and never a redirect. */
export function isScript(request: RequestView): boolean {
  if (bodyKind(request) === 'json' || request.header('x-requested-with') !== undefined) return true;
  const wanted = preferredMediaType(request.headers);
  return (
    /json$/.test(wanted) || ((request.header('sec-fetch-mode') ?? 'navigate') !== 'navigate' && wanted !== 'text/html')
  );
}

/** Whether the session's id may go where a program can read it. A page's script gets it only by asking. */
function takesHeader({ cookies }: Site, request: RequestView): boolean {
  if (cookies.header === undefined) return false;
  const isBrowser = request.header('origin') !== undefined || request.header('sec-fetch-site') !== undefined;
  return !cookies.isEnabled || request.own.sessionHeader !== undefined || !isBrowser;
}

export function takesCookie(site: Site, request: RequestView): boolean {
  return site.cookies.isEnabled && !request.own.sessionHeader && !(takesHeader(site, request) && isScript(request));
}

export function handOut(site: Site, id: string, exchange: MechanismExchange): void {
  const { request } = exchange;
  if (takesCookie(site, request)) exchange.editResponse([site.cookies.set('session', id, request)]);
  if (takesHeader(site, request)) exchange.editResponse([headerEdit('set', site.cookies.header as string, id)]);
}

export function pageToken(site: Site, exchange: MechanismExchange): string | undefined {
  return exchange.needsToken ? tokenFor(browserSecret(exchange, site.cookies)) : undefined;
}

export function tokenFault(
  site: Site,
  fields: Fields,
  { request, needsToken }: MechanismExchange,
): Refusal | undefined {
  const { session, csrf, remember, sessionHeader } = request.own;
  const restsOnNoCookie = sessionHeader || (!takesCookie(site, request) && !session && !remember);
  if (!needsToken || restsOnNoCookie) return undefined;
  return isTokenFor(request.header(TOKEN_HEADER) ?? textField(fields, TOKEN_FIELD), [session, csrf])
    ? undefined
    : BAD_TOKEN;
}

export function seeOther(what: string, location: string): EndpointResponse {
  return { status: 303, what, headers: [NO_STORE, headerEdit('set', 'location', location)] };
}

/** The end of a login or a change of user. */
export function welcome(
  principal: AuthenticatedPrincipal,
  id: string,
  next: string,
  { request, needsToken }: MechanismExchange,
): EndpointResponse {
  const what = `${principal.name} is logged in`;
  return isScript(request)
    ? jsonResponse(what, { principal, next, csrfToken: needsToken ? tokenFor(id) : undefined })
    : seeOther(what, next);
}

/** Whether a URL is a page of the login itself, which is nowhere to return to. */
export function isOwnUrl({ ownPaths }: Site, url: string): boolean {
  return ownPaths.includes(pathOf(url));
}

export function landingOf({ config }: Site, { roles }: Principal): string {
  const entry = toArray(config.landing).find((entry) => typeof entry === 'string' || roles.includes(entry.role));
  return typeof entry === 'object' ? entry.url : (entry ?? '/');
}
