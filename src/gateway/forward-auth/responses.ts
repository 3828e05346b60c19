import type { HttpResponse } from '../../contracts/decision.js';
import type { RequestView } from '../../contracts/request-view.js';
import { applyEdits, type HeaderEdit, HeaderList } from '../../http/response-headers.js';
import type { Principal } from '../../policy/principal.js';
import { IDENTITY_HEADERS, identityHeaders } from '../identity-headers.js';
import {
  ACTION_PREFIX,
  type Action,
  BODY_HEADER,
  COOKIE_PREFIX,
  type ProxyContract,
  STATUS_HEADER,
  VALUE_PREFIX,
} from './proxy-contract.js';

// With the cookies, it must fit the buffer that the printed configuration gives nginx.
const MAX_BODY_IN_HEADER = 8 * 1024;

/** A check cannot remove a header, so each one that the proxy replaces is sent, empty if need be. */
export function allowResponse(
  terms: ProxyContract,
  request: RequestView,
  principal: Principal,
  all: readonly HeaderEdit[],
): HttpResponse {
  const edits = all.filter((edit) => !isCookie(edit));
  const headers: Record<string, string | string[]> = {};
  for (const name of terms.replaced) headers[name] = request.header(name) ?? '';
  for (const name of IDENTITY_HEADERS) headers[name] = '';
  const identity = principal.anonymous ? [] : identityHeaders(principal);
  for (let at = 0; at < identity.length; at += 2) headers[identity[at] as string] = identity[at + 1] as string;
  if (terms.proxy === 'envoy')
    headers['x-envoy-auth-headers-to-remove'] = terms.replaced.filter((name) => !headers[name]).join(',');
  for (const name of terms.edited ? new Set(edits.map((edit) => edit.name.toLowerCase())) : []) {
    [headers[ACTION_PREFIX + name], headers[VALUE_PREFIX + name]] = netEdit(
      edits.filter((edit) => edit.name.toLowerCase() === name),
    );
  }
  headers['cache-control'] ??= 'no-store';
  headers['content-length'] = '0';
  const cookies = all.filter(isCookie).map(({ value }) => value);
  // Caddy cannot test for a header that is absent.
  if (terms.edited)
    for (let at = 0; at < terms.cookieCount; at++) headers[COOKIE_PREFIX + (at + 1)] = cookies[at] ?? '';
  else if (cookies.length > 0) headers['set-cookie'] = cookies;
  return { status: 200, headers, withoutHeaders: [], body: '' };
}

export function isCookie({ action, name }: HeaderEdit): boolean {
  return action === 'append' && name === 'set-cookie';
}

function numbered(cookies: readonly string[]): Record<string, string> {
  return Object.fromEntries(cookies.map((cookie, index) => [COOKIE_PREFIX + (index + 1), cookie]));
}

/** Several edits of one header, as one. */
function netEdit(edits: readonly HeaderEdit[]): [Action, string] {
  const result = new HeaderList();
  applyEdits(edits, result);
  const value = Object.values(result.toRecord()).flat().join(', ');
  if (edits.some(({ action }) => action === 'set' || action === 'remove')) return [value ? 'set' : 'remove', value];
  return [edits.some(({ action }) => action === 'append') ? 'append' : 'default', value];
}

/** An answer of the gate's own, in a form that this proxy cannot take for a pass. */
export function denyResponse(
  { proxy, ofRefusals }: ProxyContract,
  reply: HttpResponse,
  request: RequestView,
): HttpResponse {
  const headers = { ...reply.headers };
  const { location } = headers;
  // Traefik would resolve it against the gate's address.
  if (typeof location === 'string' && /^\/(?!\/)/.test(location) && request.host !== '')
    headers.location = `${request.secure ? 'https' : 'http'}://${request.authority}${location}`;
  const { status } = reply;
  if (proxy === 'nginx') return forNginx({ ...reply, headers }, ofRefusals);
  // Envoy allows on 200 alone, the others on any 2xx.
  if (status >= 300 || (proxy === 'envoy' && status !== 200)) return { ...reply, headers };
  return { ...reply, status: 403, headers: { ...headers, [STATUS_HEADER]: String(status) } };
}

/** nginx knows 401 and 403 only, drops the body, and reads one line of each header. */
function forNginx(reply: HttpResponse, names: readonly string[]): HttpResponse {
  const { status, body } = reply;
  const isRedirect = status >= 300 && status < 400;
  const { 'set-cookie': cookies = [], ...others } = reply.headers;
  const headers: Record<string, string | string[]> = {
    ...others,
    ...numbered([cookies].flat()),
    [STATUS_HEADER]: String(status),
  };
  for (const name of names) {
    // On one line, browsers see only the first challenge, and Basic is the one that they can answer.
    const lines = [others[name] ?? []]
      .flat()
      .sort((a, b) => Number(b.startsWith('Basic ')) - Number(a.startsWith('Basic ')));
    const value = lines.join(', ');
    if (value === '') continue;
    headers[name] = value;
    // nginx passes the challenge of a 401 on by itself, and writes the page of a redirect.
    const isOwn = name === 'www-authenticate' ? status === 401 || isRedirect : name === 'content-type' && isRedirect;
    if (!isOwn) headers[VALUE_PREFIX + name] = value;
  }
  const line = Buffer.from(body.replace(/\p{Cc}+/gu, ' ')).toString('latin1');
  if (line.length <= MAX_BODY_IN_HEADER) headers[BODY_HEADER] = line;
  if (status >= 500) return { ...reply, headers };
  return { ...reply, status: status === 401 || isRedirect ? 401 : 403, headers };
}
