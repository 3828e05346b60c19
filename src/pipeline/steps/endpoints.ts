import type { EndpointResponse, Refusal } from '../../contracts/decision.js';
import type { Endpoint } from '../../contracts/endpoint.js';
import { NO_PARAMS } from '../../match/path-pattern.js';
import { andThen, type MaybePromise } from '../../util/maybe-promise.js';
import { compileAccess, DEPENDS } from '../access/compile.js';
import { canProve } from '../access/step-up.js';
import type { ChainExchange, DryRun } from '../exchange.js';
import type { Mechanism } from '../plan.js';
import { followStepUpCookie } from '../step-up-cookie.js';

const NOT_VIA_FORWARD_AUTH: Refusal = {
  code: 'forbidden',
  reason: "the proxy must send a login's endpoints to the gateway's own listener; print the snippet again",
};

/** Lets a mechanism answer a request for one of its endpoints, such as a login. No rule applies to these. */
export function endpoints(exchange: ChainExchange): MaybePromise<Refusal | EndpointResponse | undefined> {
  const { chain, request, dryRun, host } = exchange;
  const found = chain.endpoints?.get(`${request.method === 'HEAD' ? 'GET' : request.method} ${request.path}`);
  if (found === undefined) return undefined;
  const [mechanism, endpoint] = found;
  const description = `the ${endpoint.purpose} of ${mechanism.name}`;
  dryRun?.note('endpoint', description);
  const refusal =
    // Endpoints enforce in report mode too, so a rate limit on a login, for example, stays in force.
    exchange.recorded[0]?.refusal ??
    (endpoint.skipsCsrf ? undefined : chain.csrf?.(request)) ??
    (host?.checksOnly ? NOT_VIA_FORWARD_AUTH : undefined);
  if (refusal) return refusal;
  if (dryRun)
    return andThen(
      predictRefusal(found, exchange, dryRun),
      (refused) => refused ?? { status: endpoint.status ?? 200, description },
    );
  const { cookies } = exchange.plan;
  const stepUp = cookies && followStepUpCookie(request, cookies);
  if (stepUp) return stepUp;
  exchange.runningPart = mechanism;
  return mechanism.serve(endpoint, exchange);
}

/** In a dry run: the refusal that the endpoint would give the assumed caller. */
function predictRefusal(
  [mechanism, { access, purpose }]: readonly [Mechanism, Endpoint],
  { request }: ChainExchange,
  dryRun: DryRun,
): MaybePromise<Refusal | undefined> {
  const principal = access && dryRun.callerVia(mechanism, [mechanism], false);
  if (!access || !principal) return undefined;
  return andThen(
    compileAccess(access)({ principal, request, params: NO_PARAMS, skippedChecks: dryRun.skippedChecks }),
    (missing) => {
      if (missing === undefined || missing === DEPENDS) return undefined;
      const canStepUp = missing.stepUps?.some((stepUp) => canProve(mechanism, stepUp));
      const reason = `the ${purpose} needs ${missing.needs}`;
      return { code: canStepUp ? 'insufficient_user_authentication' : 'forbidden', reason };
    },
  );
}
