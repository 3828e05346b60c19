import type { Redirect, StepUp } from '../../contracts/mechanism.js';
import type { RequestView } from '../../contracts/request-view.js';
import type { GateCookies } from '../../pipeline/gate-cookies.js';
import { withQuery } from '../../pipeline/public-urls.js';
import { redirectToLogin } from '../../session/return-url.js';

/** The parameter with which a page asks a user who is logged in for their password or second factor once more. */
export const CONFIRM_PARAMETER = 'confirm';

export function askToConfirm({ location, headers }: Redirect): Redirect {
  return { location: `${location}${location.includes('?') ? '&' : '?'}${CONFIRM_PARAMETER}=1`, headers };
}

/** Leads to the password if a recent login is needed, and else to the second factor. `via` is the form's name. */
export function redirectToStepUp(
  { pagePath, factorPath, cookies }: { pagePath: string; factorPath: string; cookies: GateCookies },
  via: string,
  request: RequestView,
  next: string | undefined,
  { maxAgeMs }: StepUp,
): Redirect {
  return maxAgeMs === undefined
    ? { location: withQuery(request.publicUrl(factorPath), { next }), headers: [] }
    : askToConfirm(redirectToLogin(pagePath, via, next, request, cookies));
}
