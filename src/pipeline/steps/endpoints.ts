import type { Refusal, Served } from '../../contracts/decision.js';
import type { Endpoint } from '../../contracts/mechanism.js';
import { edit } from '../../http/response-headers.js';
import { NO_PARAMS } from '../../match/path-matcher.js';
import { andThen, type Eventually, firstAnswer } from '../../util/maybe-promise.js';
import { compileAccess, DEPENDS } from '../access/compile.js';
import { isPreflight } from '../cross-origin/cors.js';
import type { ChainExchange, Exchange, Trial } from '../exchange.js';
import type { Filter, Mechanism } from '../plan.js';
import { badRequest, screen } from './firewall.js';
import { findOtherPaths } from './other-paths.js';

export function firewall(exchange: Exchange): Refusal | undefined {
  const { plan, request, trial } = exchange;
  const refusal = screen(exchange) ?? findOtherPaths(exchange);
  plan.cookies?.take(request);
  if (!refusal)
    trial?.note(
      'firewall',
      request.readings.length > 1 ? `passed, with ${request.readings.length} readings` : 'passed',
    );
  return refusal;
}

export function requireHttps({ chain: { https }, request }: ChainExchange): Refusal | undefined {
  if (https === undefined || request.secure || !https.scope.covers(request)) return undefined;
  if (request.host === '') return badRequest('no host to redirect to');
  const port = https.port === undefined || https.port === 443 ? '' : `:${https.port}`;
  return {
    code: 'https_required',
    reason: 'the chain requires HTTPS; behind a proxy that ends TLS, list the proxy in trustedProxies',
    headers: [edit('set', 'location', `https://${request.host}${port}${request.url}`)],
  };
}

export function corsPreflight(exchange: ChainExchange): Refusal | Served | undefined {
  const { chain, request } = exchange;
  if (chain.cors === undefined || !isPreflight(request)) return undefined;
  const granted = chain.cors.preflight(request);
  if (!Array.isArray(granted)) return granted;
  exchange.editResponse(granted);
  return { status: 204, what: 'a CORS preflight, which needs no credential' };
}

export function beforeFilters(exchange: ChainExchange): Eventually<Refusal | Served | undefined> {
  return firstAnswer(exchange.chain.before, runFilter, exchange);
}

export function afterFilters(exchange: ChainExchange): Eventually<Refusal | Served | undefined> {
  return firstAnswer(exchange.chain.after, runFilter, exchange);
}

function runFilter(filter: Filter, exchange: ChainExchange): Eventually<Refusal | Served | undefined> {
  const { request, trial } = exchange;
  exchange.running = filter;
  if (exchange.filtersRun.includes(filter.name)) return undefined;
  if (!filter.scope.covers(request)) {
    trial?.note('filter', `${filter.name} is skipped by its only or except`);
    return undefined;
  }
  exchange.filtersRun = [...exchange.filtersRun, filter.name];
  if (trial && filter.headers.opaque) {
    trial.note('filter', `${filter.name} runs; its code is not called here, and may refuse`);
    return undefined;
  }
  trial?.note('filter', `${filter.name} runs`);
  return trial && filter.headers.counts ? undefined : filter.run(exchange);
}

export function csrf({ chain, request, acceptedBy, acceptedIn }: ChainExchange): Refusal | undefined {
  return acceptedBy?.ambient || acceptedIn?.ambient ? chain.csrf?.(request) : undefined;
}

const NOT_FOR_A_CHECK: Refusal = {
  code: 'forbidden',
  reason: "the proxy must send a login's endpoints to the gateway's own listener; print the snippet again",
};

export function endpoints(exchange: ChainExchange): Eventually<Refusal | Served | undefined> {
  const { chain, request, trial, host } = exchange;
  const found = chain.endpoints?.get(`${request.method === 'HEAD' ? 'GET' : request.method} ${request.path}`);
  if (found === undefined) return undefined;
  const [mechanism, endpoint] = found;
  const what = `the ${endpoint.purpose} of ${mechanism.name}`;
  trial?.note('endpoint', what);
  const refusal =
    (endpoint.skipsCsrf ? undefined : chain.csrf?.(request)) ?? (host?.checksOnly ? NOT_FOR_A_CHECK : undefined);
  if (refusal) return refusal;
  if (trial)
    return andThen(
      predictRefusal(found, exchange, trial),
      (refused) => refused ?? { status: endpoint.status ?? 200, what },
    );
  exchange.running = mechanism;
  return mechanism.serve(endpoint, exchange);
}

/** In a dry run: the refusal that the endpoint would give the assumed caller. */
function predictRefusal(
  [mechanism, { access, purpose }]: readonly [Mechanism, Endpoint],
  { request }: ChainExchange,
  trial: Trial,
): Eventually<Refusal | undefined> {
  const principal = access && trial.callerVia(mechanism, false);
  if (!access || !principal) return undefined;
  return andThen(compileAccess(access)({ principal, request, params: NO_PARAMS, unasked: trial.unasked }), (lack) =>
    lack && lack !== DEPENDS ? { code: 'forbidden', reason: `the ${purpose} needs ${lack.needs}` } : undefined,
  );
}
