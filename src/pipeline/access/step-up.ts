import type { AuthenticationAbilities } from '../../contracts/identity.js';
import type { StepUp } from '../../contracts/mechanism.js';
import type { Principal } from '../../policy/principal.js';
import { type Access, flattenAccess } from '../../policy/schema/access.js';
import { parseDuration } from '../../policy/values.js';

/** An issuer's clock may be this far ahead. A time that is later still is a mistake, such as seconds for milliseconds. */
const MAX_CLOCK_SKEW_MS = 60_000;

export function isLoggedInWithin({ authentication }: Pick<Principal, 'authentication'>, limitMs: number): boolean {
  if (authentication?.time === undefined) return false;
  const age = Date.now() - authentication.time;
  return age <= limitMs && age >= -MAX_CLOCK_SKEW_MS;
}

export function canProve(
  { provesTwoFactors, provesLoginTime }: AuthenticationAbilities,
  { twoFactors, maxAgeMs }: StepUp,
): boolean {
  return (!twoFactors || provesTwoFactors === true) && (maxAgeMs === undefined || provesLoginTime === true);
}

/**
 * Gives a function that lists the step-ups which would add something to a caller, the least demanding first. Undefined
 * if the access tests neither the factors nor the time of the login.
 */
export function stepUpsFor(access: Access): ((principal: Principal) => StepUp[]) | undefined {
  const objects = flattenAccess(access).filter((part) => typeof part === 'object');
  const testsFactors = objects.some(({ factors }) => factors === 2);
  const limits = objects.flatMap(({ loggedInWithin }) => (loggedInWithin ? parseDuration(loggedInWithin) : []));
  if (!testsFactors && limits.length === 0) return undefined;
  limits.sort((a, b) => b - a);
  return (principal) => {
    // Someone who acts as another user cannot prove anything as that user.
    if (principal.anonymous || principal.actor !== undefined) return [];
    const missedLimits = limits.filter((limitMs) => !isLoggedInWithin(principal, limitMs));
    const logins = missedLimits.map((maxAgeMs) => ({ twoFactors: false, maxAgeMs }));
    if (!testsFactors || principal.authentication?.factors === 2) return logins;
    return [...logins, ...[undefined, ...missedLimits].map((maxAgeMs) => ({ twoFactors: true, maxAgeMs }))];
  };
}
