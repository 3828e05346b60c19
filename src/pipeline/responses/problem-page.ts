import type { Identity } from '../../contracts/identity.js';
import type { RequestView } from '../../contracts/request-view.js';
import type { Problem } from '../../policy/refusal-codes.js';
import { unverifiedBy } from '../../policy/unverified.js';
import { CSRF_TOKEN_FIELD, createCsrfToken } from '../csrf-tokens.js';
import type { Exchange } from '../exchange.js';
import { refererOf, requestedPage } from '../public-urls.js';
import { escapeHtml, formStart, linkButton, type Pages } from './pages.js';

/** The field of a logout, and the parameter of a login, with which a user asks to log in as someone else. */
export const OTHER_ACCOUNT_FIELD = 'otherAccount';

const RECOGNISABLE_CLAIMS = ['email', 'preferred_username', 'username', 'login', 'name'];

/**
 * A user's name is often an opaque id, so a claim that they would recognise is shown before it. The id stays, since users
 * can often edit such a claim.
 */
export function displayNameOf({ name, claims = {} }: Pick<Identity, 'name' | 'claims'>): string {
  // `emailVerified` is the name of the flag in Better Auth.
  const withFlag = { email_verified: claims.emailVerified, ...claims };
  for (const claim of RECOGNISABLE_CLAIMS) {
    const value = claims[claim];
    if (typeof value !== 'string' || value.trim() === '' || unverifiedBy(withFlag, claim, value)) continue;
    return value === name ? name : `${value} (${name})`;
  }
  return name;
}

/** Says who is logged in, and for a session offers to log out or to change the account. */
function accountSection(exchange: Exchange): string[] {
  const { plan, request, principal, acceptedBy, needsCsrfToken } = exchange;
  if (principal.anonymous) return [];
  const who = `<p>${plan.pages.html('loggedInAs', { name: displayNameOf(principal) })}</p>`;
  if (acceptedBy?.logoutPath === undefined) return [who];
  const { session, newSession = session } = request.gateCookies;
  const token = needsCsrfToken && newSession ? createCsrfToken(newSession) : undefined;
  const next = requestedPage(request, plan.expectsFrames);
  return [
    who,
    formStart(request.publicUrl(acceptedBy.logoutPath), { [CSRF_TOKEN_FIELD]: token, next }),
    `<button type="submit" name="${OTHER_ACCOUNT_FIELD}" value="1">${plan.pages.html('otherAccount')}</button>`,
    `<button type="submit" class="way">${plan.pages.html('logOut')}</button>\n</form>`,
  ];
}

/** A refusal as an HTML page, for a browser's navigation. It always has a way on. */
export function problemPage(problem: Problem, request: RequestView, pages: Pages, exchange?: Exchange): string {
  const { status, code } = problem;
  const { title, detail } = pages.describe(problem);
  const formPage = request.method === 'GET' ? undefined : refererOf(request);
  const content = [
    `<p>${escapeHtml(detail)}</p>`,
    ...(exchange && (code === 'forbidden' || code === 'insufficient_user_authentication')
      ? accountSection(exchange)
      : []),
    formPage ? linkButton(formPage, pages.text('goBack')) : linkButton(request.publicUrl('/'), pages.text('startPage')),
    `<p class="code"><code>${status} ${code}</code></p>`,
  ];
  return pages.render({ title: `${status} ${title}`, heading: title, content }, request);
}
