import type { Refusal } from '../../contracts/decision.js';
import type { StepUp } from '../../contracts/mechanism.js';
import { type HeaderEdit, headerEdit } from '../../http/response-headers.js';
import { canProve } from '../access/step-up.js';
import type { Exchange } from '../exchange.js';
import { refererOf, requestedPage } from '../public-urls.js';
import { isNavigation } from './refusal-response.js';
import { withRedirect } from './refusals.js';

const code = 'insufficient_user_authentication';

/** RFC 9470 §3. The scheme is Bearer for every mechanism, since a Basic challenge would ask for the password forever. */
export function stepUpChallenge({ twoFactors, maxAgeMs }: StepUp, acrValues: readonly string[] = []): HeaderEdit {
  const needs = [twoFactors && 'two factors', maxAgeMs !== undefined && 'a more recent login'].filter(Boolean);
  const parameters = [
    `error="${code}"`,
    `error_description="This needs ${needs.join(' and ')}"`,
    twoFactors && acrValues.length > 0 && `acr_values="${acrValues.join(' ')}"`,
    maxAgeMs !== undefined && `max_age="${Math.floor(maxAgeMs / 1000)}"`,
  ];
  return headerEdit('set', 'www-authenticate', `Bearer ${parameters.filter(Boolean).join(', ')}`);
}

/** The refusal for a caller who lacks only a factor or a recent login. `stepUps` is not empty. */
export function stepUpRefusal(stepUps: readonly StepUp[], reason: string, exchange: Exchange): Refusal {
  const { acceptedBy, request, plan } = exchange;
  const possible = acceptedBy && stepUps.find((stepUp) => canProve(acceptedBy, stepUp));
  if (possible === undefined) {
    const headers = [stepUpChallenge(stepUps[0] as StepUp)];
    return { code, reason: `${reason}; mechanism ${acceptedBy?.name} cannot prove that`, headers };
  }
  const isPage = isNavigation(request);
  const redirect = acceptedBy?.stepUp?.(
    request,
    isPage ? requestedPage(request, plan.expectsFrames) : refererOf(request),
    possible,
  );
  if (redirect && isPage) return withRedirect({ code, reason }, redirect, request.method === 'GET' ? 302 : 303);
  return { code, reason, loginUrl: redirect?.location, headers: [stepUpChallenge(possible, acceptedBy?.acrValues)] };
}
