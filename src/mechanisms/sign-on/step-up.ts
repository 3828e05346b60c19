import type { Identity } from '../../contracts/identity.js';
import type { StepUp } from '../../contracts/mechanism.js';
import type { RequestView } from '../../contracts/request-view.js';
import { isLoggedInWithin } from '../../pipeline/access/step-up.js';
import { TEXTS } from '../../policy/page-texts.js';
import type { Authentication } from '../../policy/principal.js';
import type { Session } from '../../session/sessions.js';
import { findSession } from '../browser/presented-logins.js';
import { LoginFailedError } from './protocol.js';
import type { RunningSignOn } from './running-sign-on.js';

/** The browser's session, if it is of the user whom the provider has just named. */
export async function sessionOfSameUser(
  signOn: RunningSignOn,
  { name, claims }: Identity,
  request: RequestView,
): Promise<Session | undefined> {
  const session = (await findSession(signOn, request))?.session;
  if (session?.via !== signOn.context.name) return undefined;
  const { user } = session.account;
  // With `claims.name`, two of a provider's accounts can have one name.
  const isSame = user.name === name && ['iss', 'sub'].every((claim) => user.claims?.[claim] === claims?.[claim]);
  return isSame ? session : undefined;
}

/**
 * A step-up takes nothing away. A provider may state only what it was asked for, and a rule that needs both a factor
 * and a recent login would then ask for them in turn forever.
 */
export function afterStepUp(
  before: Authentication | undefined,
  answer: Authentication | undefined,
): Authentication | undefined {
  if (before === undefined || answer === undefined) return answer ?? before;
  const times = [before.time, answer.time].filter((time) => time !== undefined);
  const { methods, factors } = before.factors > answer.factors ? before : answer;
  return { methods, factors, ...(times.length > 0 && { time: Math.max(...times) }) };
}

/** The error for a login that lacks what was asked for. A provider is free to ignore the request. */
export function stepUpError(
  { twoFactors, maxAgeMs }: StepUp,
  authentication: Authentication | undefined,
  factorClaims = 'this protocol states none',
): LoginFailedError | undefined {
  if (twoFactors && authentication?.factors !== 2)
    return new LoginFailedError(
      `the provider's answer does not show two factors (${factorClaims}); check twoFactorAcr, and that the user has a second factor there`,
      TEXTS.noSecondFactor,
    );
  if (maxAgeMs !== undefined && !(authentication && isLoggedInWithin({ authentication }, maxAgeMs)))
    return new LoginFailedError(
      `the provider's answer shows no login within ${maxAgeMs / 1000}s; check the clocks, and that the provider asks again and sends the time of the login`,
      TEXTS.noRecentLogin,
    );
  return undefined;
}
