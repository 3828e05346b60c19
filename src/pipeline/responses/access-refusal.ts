import type { Refusal } from '../../contracts/decision.js';
import { type HeaderEdit, headerEdit } from '../../http/response-headers.js';
import type { Principal } from '../../policy/principal.js';
import type { MissingAccess } from '../access/compile.js';
import type { ChainExchange, Exchange } from '../exchange.js';
import { refererOf, requestedPage } from '../public-urls.js';
import { isNavigation } from './refusal-response.js';
import { tooManyAttempts, unavailableRefusal, withRedirect } from './refusals.js';
import { stepUpRefusal } from './step-up-refusal.js';

/**
 * Chooses the refusal for a caller who lacks access: 401, a redirect to log in, 403, 429 or 503. `where` is a suffix
 * for the reason that names the reading or the guard, and may be empty.
 */
export function accessRefusal(
  missing: MissingAccess,
  where: string,
  principal: Principal,
  exchange: Exchange,
): Refusal {
  const { chain, failures } = exchange;
  const reason = [
    `needs ${missing.needs}${where}`,
    describeCaller(principal, exchange) + (missing.stepUps?.length ? describeAuthentication(principal) : ''),
    ...failures.map(
      ({ mechanism, kind, reason }) =>
        `${mechanism} ${kind === 'rejected' ? 'rejected its credential' : 'is unavailable'}: ${reason}`,
    ),
  ].join('; ');

  if (!chain?.mechanisms.length) return { code: 'forbidden', reason };
  if (failures.some(({ kind }) => kind === 'unavailable')) return unavailableRefusal(reason);
  if (missing.stepUps?.length && !missing.freshLogin) return stepUpRefusal(missing.stepUps, reason, exchange);
  if (principal.anonymous || missing.freshLogin) {
    const code = principal.anonymous && failures.length > 0 ? 'invalid_credentials' : 'unauthenticated';
    const { request, plan } = exchange;
    const isPage = isNavigation(request);
    const redirect = exchange.loginRedirect(isPage ? requestedPage(request, plan.expectsFrames) : refererOf(request));
    if (redirect && isPage) return withRedirect({ code, reason }, redirect, request.method === 'GET' ? 302 : 303);
    const retryAfter = failures.find((failure) => failure.retryAfter)?.retryAfter;
    return retryAfter
      ? tooManyAttempts(reason, retryAfter)
      : { code, reason, loginUrl: redirect?.location, headers: challenges(exchange as ChainExchange) };
  }
  const challenge = missing.scopes && exchange.acceptedBy?.scopeChallenge?.(missing.scopes);
  return { code: 'forbidden', reason, headers: challenge ? [headerEdit('set', 'www-authenticate', challenge)] : [] };
}

function challenges({ chain, failures, request }: ChainExchange): HeaderEdit[] {
  return chain.mechanisms.flatMap(({ name, challenge }) => {
    const value = challenge?.(
      failures.some(({ mechanism }) => mechanism === name),
      request,
    );
    return value === undefined ? [] : [headerEdit('append', 'www-authenticate', value)];
  });
}

function describeCaller(principal: Principal, { chain }: Exchange): string {
  if (chain === undefined) return 'no chain has read a credential, so the caller is anonymous';
  if (chain.mechanisms.length === 0) return `chain ${chain.name} lists no mechanism, so every caller is anonymous`;
  if (principal.anonymous) return 'the caller is anonymous';
  const grants = (['roles', 'authorities', 'scopes'] as const)
    .filter((list) => principal[list].length > 0)
    .map((list) => `${list} ${principal[list].map((name) => (/[,\s]/.test(name) ? `"${name}"` : name)).join(', ')}`);
  const who = `${principal.remembered ? 'remembered ' : ''}${principal.kind} ${principal.name} via ${principal.via}`;
  const { incomplete } = principal;
  const unknown = incomplete ? `; incomplete: ${incomplete.fields.join(', ')}, because ${incomplete.reason}` : '';
  return `${who} has ${grants.join(' and ') || 'no roles, authorities or scopes'}${unknown}`;
}

function describeAuthentication({ authentication }: Principal): string {
  const { factors = 1, methods = [], time } = authentication ?? {};
  const when = time === undefined ? 'at a time that is not known' : `${Math.round((Date.now() - time) / 1000)}s ago`;
  const how = `${factors === 2 ? 'two factors' : 'one factor'}${methods.length > 0 ? ` (${methods.join(', ')})` : ''}`;
  return `, and logged in with ${how} ${when}`;
}
