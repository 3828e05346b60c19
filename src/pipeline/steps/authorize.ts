import type { Refusal } from '../../contracts/decision.js';
import { ANONYMOUS } from '../../contracts/identity.js';
import { type HeaderEdit, headerEdit } from '../../http/response-headers.js';
import { NO_PARAMS } from '../../match/path-matcher.js';
import type { Principal } from '../../policy/principal.js';
import { andThen, firstDefined, type MaybePromise } from '../../util/maybe-promise.js';
import { DEPENDS, type MissingAccess } from '../access/compile.js';
import { describeAccess } from '../access/describe.js';
import type { ChainExchange, Exchange, RuleMatch } from '../exchange.js';
import { describeReading } from '../look-up.js';
import { isNavigation } from '../responses/refusal-response.js';
import { tooManyAttempts, unavailableRefusal, withRedirect } from '../responses/refusals.js';

const GOOD_CREDENTIAL: MissingAccess = { needs: 'a good credential or none (credentials: strict)' };
const NO_ROUTES: Refusal = {
  code: 'forbidden',
  reason: 'the rule leaves the decision to the route, and this request reaches no route that can make it',
};

/** The caller must satisfy the rule of every reading. */
export function authorize(exchange: ChainExchange): MaybePromise<Refusal | undefined> {
  return firstDefined(exchange.matches, judge, exchange);
}

function judge(match: RuleMatch, exchange: ChainExchange): MaybePromise<Refusal | undefined> {
  const { rule, clause, reading } = match;
  const { request, dryRun } = exchange;
  const principal = rule.credentials === 'skip' ? ANONYMOUS : exchange.principal;
  const params = (rule.readsParams && clause.pattern?.params(reading)) || NO_PARAMS;
  const failsStrict = rule.credentials === 'strict' && principal.anonymous && exchange.failures.length > 0;
  exchange.match = match;
  return andThen(
    failsStrict ? GOOD_CREDENTIAL : rule.test({ principal, request, params, skippedChecks: dryRun?.skippedChecks }),
    (missing) => {
      if (missing !== undefined && missing !== DEPENDS) {
        const where = describeReading(reading, exchange);
        if (rule.access === 'denyAll') return { code: 'forbidden', reason: `the rule is denyAll${where}` };
        return refusalFor(missing, where, principal, exchange);
      }
      if (dryRun) {
        dryRun.depends ||= missing === DEPENDS;
        const who = rule.access === 'route' ? 'route' : 'function';
        dryRun.note('access', `${describeAccess(rule.access)}: ${missing ? `only the ${who} can tell` : 'holds'}`);
      } else if (missing === DEPENDS) {
        if (!exchange.host?.guardsRoutes) return NO_ROUTES;
        exchange.awaitsRoute = true;
      }
      exchange.match = exchange.matches[0];
      return undefined;
    },
  );
}

/** `where` says who asked, when that is not plain. */
export function refusalFor(missing: MissingAccess, where: string, principal: Principal, exchange: Exchange): Refusal {
  const { chain, failures } = exchange;
  const reason = [
    `needs ${missing.needs}${where}`,
    describeCaller(principal, exchange),
    ...failures.map(
      ({ mechanism, kind, reason }) =>
        `${mechanism} ${kind === 'rejected' ? 'rejected its credential' : 'is unavailable'}: ${reason}`,
    ),
  ].join('; ');

  if (!chain?.mechanisms.length) return { code: 'forbidden', reason };
  if (failures.some(({ kind }) => kind === 'unavailable')) return unavailableRefusal(reason);
  if (principal.anonymous || missing.freshLogin) {
    const code = principal.anonymous && failures.length > 0 ? 'invalid_credentials' : 'unauthenticated';
    // A form's page also offers the providers.
    const logins = chain.mechanisms.filter(({ redirect }) => redirect);
    const redirect = (logins.find(({ provider }) => !provider) ?? logins[0])?.redirect;
    if (redirect && isNavigation(exchange.request))
      return withRedirect({ code, reason }, redirect(exchange.request, logins.length === 1));
    const retryAfter = failures.find((failure) => failure.retryAfter)?.retryAfter;
    return retryAfter
      ? tooManyAttempts(reason, retryAfter)
      : { code, reason, headers: challenges(exchange as ChainExchange) };
  }
  const challenge = missing.scopes && exchange.acceptedBy?.scopeChallenge?.(missing.scopes);
  return { code: 'forbidden', reason, headers: challenge ? [headerEdit('set', 'www-authenticate', challenge)] : [] };
}

function challenges({ chain, failures }: ChainExchange): HeaderEdit[] {
  return chain.mechanisms.flatMap(({ name, challenge }) => {
    const value = challenge?.(failures.some(({ mechanism }) => mechanism === name));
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
  return `${who} has ${grants.join(' and ') || 'no roles, authorities or scopes'}`;
}
