import type { EndpointResponse } from '../contracts/decision.js';
import type { RequestView } from '../contracts/request-view.js';
import { headerEdit } from '../http/response-headers.js';
import { type GateCookies, NO_STORE } from './gate-cookies.js';
import { safeReturnUrl } from './public-urls.js';

// ingress-nginx replaces every redirect of a check with one to the login page, but passes one cookie on. So the URL of a
// step-up travels in the `next` cookie, and the login page redirects to it.

/** The cookie's other values are in base64url, which has no dot. */
const PREFIX = 'step-up.';
const LIFETIME_MS = 30_000;

/** The value of a `Set-Cookie` header. */
export function stepUpCookie(url: string, request: RequestView, cookies: GateCookies): string {
  return cookies.set('next', PREFIX + Buffer.from(url).toString('base64url'), request, LIFETIME_MS).value;
}

/** The redirect to the step-up, if the request has the cookie and is the one to which the proxy has redirected. */
export function followStepUpCookie(request: RequestView, cookies: GateCookies): EndpointResponse | undefined {
  const value = request.gateCookies.next;
  if (!value?.startsWith(PREFIX) || request.method !== 'GET' || !request.query.has('next')) return undefined;
  const url = safeReturnUrl(Buffer.from(value.slice(PREFIX.length), 'base64url').toString(), request, cookies);
  if (url === undefined) return undefined;
  const headers = [NO_STORE, ...cookies.clear(request, 'next'), headerEdit('set', 'location', url)];
  return { status: 303, description: 'a step-up that the proxy has sent to the login page', headers };
}
