import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import type { Decision, HttpResponse, Refusal } from '../../contracts/decision.js';
import type { Engine } from '../../gate/engine.js';
import { sendResponse } from '../../hosts/core/node-messages.js';
import { cgiHeaderName, headerValue, isRepeated } from '../../http/headers.js';
import { hostOf } from '../../http/host.js';
import type { Exchange, HostBridge } from '../../pipeline/exchange.js';
import { badRequest } from '../../pipeline/responses/refusals.js';
import { stepUpCookie } from '../../pipeline/step-up-cookie.js';
import { isOverrideHeader } from '../../pipeline/steps/firewall.js';
import { HTTP_TOKEN } from '../../policy/values.js';
import { andThen } from '../../util/maybe-promise.js';
import type { ApplicationIdentity, CallerHeaders } from '../application-identity.js';
import { IDENTITY_HEADERS } from '../identity-headers.js';
import type { OpenConnections } from '../open-connections.js';
import { KEEP_ALIVE_MS } from '../proxy-listener.js';
import { cookieRedirect, deliversCookies } from './cookie-redirect.js';
import { describingHeadersOf, originalRequestOf } from './original-request.js';
import { CHOSEN_HOST_HEADER, canonicalHeaderName, type ProxyContract, REPLACES_HEADER } from './proxy-contract.js';
import { allowResponse, denyResponse, isCookie } from './responses.js';

// A check holds all the client's headers, and its target in one more.
const MAX_HEADER_BYTES = 64 * 1024;
const IDENTITY_HEADER_SET: ReadonlySet<string> = new Set(IDENTITY_HEADERS);
const FORWARDING_HEADER = /^(x-forwarded-.*|x-real-ip)$/;
const CHECK_BRIDGE: HostBridge = { guardsRoutes: false, checksOnly: true };
const BRIDGE_WITHOUT_COOKIES: HostBridge = { ...CHECK_BRIDGE, dropsCookies: true };
const UNTRUSTED_PEER: Refusal = {
  code: 'forbidden',
  reason: 'a check came from an address that trustedProxies does not list',
};

/**
 * Creates the forward-auth server. A check is the request in which a proxy asks whether to let a client's request
 * through.
 */
export function createCheckListener(
  engine: Engine,
  currentContract: () => ProxyContract,
  currentIdentity: () => ApplicationIdentity,
  connections: OpenConnections,
): Server {
  const options = { keepAliveTimeout: KEEP_ALIVE_MS, requireHostHeader: false, maxHeaderSize: MAX_HEADER_BYTES };
  const server = createServer(options, (req, res) => {
    connections.trackResponse(res);
    // Node's parser stops after an upgrade request, even a declined one, so the connection cannot be reused.
    if (req.headers.upgrade !== undefined) res.shouldKeepAlive = false;
    const contract = currentContract();
    const identity = currentIdentity();
    const exchange = engine.begin(originalRequestOf(req, contract.proxy), CHECK_BRIDGE);
    if (contract.cookieCount > 0 && !deliversCookies(contract, exchange.request))
      exchange.host = BRIDGE_WITHOUT_COOKIES;
    const effectiveContract = narrowToProxyConfig(req, contract);
    const refusal = validateCheck(req, exchange, effectiveContract);
    void andThen(refusal ? engine.overrule(exchange, refusal) : engine.decide(exchange), (decision) =>
      identity.withHeaders(decision, exchange, engine, (final, caller) =>
        answerCheck(final, caller, exchange, engine, effectiveContract, res),
      ),
    );
  });
  server.maxHeadersCount = 0;
  return server;
}

/**
 * A proxy configuration printed before the policy changed may replace fewer headers. The gate cannot remove the others.
 */
function narrowToProxyConfig({ headers }: IncomingMessage, contract: ProxyContract): ProxyContract {
  const declared = headers[REPLACES_HEADER];
  if (typeof declared !== 'string' || declared === contract.replacedHeaders.join(',')) return contract;
  return {
    ...contract,
    replacedHeaders: contract.replacedHeaders.filter(
      (name) => IDENTITY_HEADER_SET.has(name) || declared.split(',').includes(name),
    ),
  };
}

/**
 * Refuses a check that is untrusted or malformed, or whose request the application could read differently from the
 * gate.
 */
function validateCheck(
  req: IncomingMessage,
  { plan, request }: Exchange,
  { proxy, replacedHeaders, identityHeaders }: ProxyContract,
): Refusal | undefined {
  if (request.peer === undefined || !plan.firewall.proxies?.has(request.peer)) return UNTRUSTED_PEER;
  // Without X-Forwarded-For, the proxy's address would be taken for the client's.
  if (req.headers['x-forwarded-for'] === undefined) request.ip = undefined;
  const describing = describingHeadersOf(proxy);
  const isSentOnce = (name: string): boolean => req.headersDistinct[name]?.length === 1 && req.headers[name] !== '';
  if (!describing.every(isSentOnce) || !HTTP_TOKEN.test(request.method))
    return badRequest(`not exactly one ${describing.map(canonicalHeaderName).join(' and one ')} from the proxy`);
  // The proxy copies the client's Host into this header. Given a list, the gate and the application would read
  // different ends.
  if (req.headers['x-forwarded-host']?.includes(',')) return badRequest('a malformed host');
  if (request.method === 'CONNECT' || !/^websocket$/i.test(req.headers.upgrade ?? 'websocket'))
    return badRequest('a request for a tunnel other than a WebSocket');
  if (!matchesChosenHost(req)) return badRequest('a Host header that differs from the host in its target');
  // The proxy passes each line on, and applications take the first, the last or all of them.
  const { checks } = plan.firewall.sensitivity;
  const repeated = [...checks.header.keys(), ...(checks.accept.size > 0 ? ['accept'] : [])].find(
    (name) => name !== 'cookie' && isRepeated(name, req.headers[name], req.rawHeaders),
  );
  if (repeated !== undefined) return badRequest(`two ${repeated} headers`);
  const smuggled = Object.keys(req.headers).find((name) => {
    const cgiName = cgiHeaderName(name);
    return (
      !replacedHeaders.includes(name) &&
      (isOverrideHeader(name) ||
        identityHeaders.includes(cgiName) ||
        (cgiName !== name && FORWARDING_HEADER.test(cgiName)))
    );
  });
  return smuggled === undefined ? undefined : irremovableHeader(smuggled);
}

/** nginx chooses its `server` block by an absolute target's host, and gives the check that host beside the `Host` header. */
function matchesChosenHost({ headers }: IncomingMessage): boolean {
  const chosenHost = headerValue(headers, CHOSEN_HOST_HEADER);
  return chosenHost === undefined || hostOf(chosenHost) === hostOf(headers.host ?? '');
}

function irremovableHeader(name: string): Refusal {
  return badRequest(`the header ${name}, which must not reach the application`);
}

/**
 * Refuses a pass whose header edits the proxy is not configured to make, since the application must get the request as
 * the gate edited it.
 */
function refuseUnsupportedEdits(
  { request, input, responseEdits }: Exchange,
  { replacedHeaders, editedHeaders, identityHeaders }: ProxyContract,
): Refusal | undefined {
  const unlistedHeader = (name: string, key: string): Refusal => ({
    code: 'internal',
    reason: `the proxy does not know the header ${name}; print the snippet again, and if a custom filter sets it, list it in gateway.forwardAuth.${key}`,
  });
  const set = [...identityHeaders, ...request.headersSetByGate].find((name) => !replacedHeaders.includes(name));
  if (set !== undefined) return unlistedHeader(set, 'requestHeaders');
  const edit =
    editedHeaders && responseEdits.find((edit) => !isCookie(edit) && !editedHeaders.has(edit.name.toLowerCase()));
  if (edit) return unlistedHeader(edit.name, 'responseHeaders');
  const removed = Object.keys(input.headers ?? {}).find(
    (name) => !(name in request.headers) && !replacedHeaders.includes(name),
  );
  return removed === undefined ? undefined : irremovableHeader(removed);
}

/** The cookie that leads from the login page to a step-up, if the decision is a redirect to one. */
function cookieForIngress(decision: Decision & HttpResponse, { request, plan }: Exchange): string | undefined {
  const { location } = decision.headers;
  return decision.code === 'insufficient_user_authentication' && typeof location === 'string' && plan.cookies
    ? stepUpCookie(location, request, plan.cookies)
    : undefined;
}

function answerCheck(
  decision: Decision,
  caller: CallerHeaders,
  exchange: Exchange,
  engine: Engine,
  contract: ProxyContract,
  res: ServerResponse,
): void {
  const { request } = exchange;
  if (decision.status !== null) {
    const denial = denyResponse(contract, decision, request);
    const cookie = contract.proxy === 'ingress-nginx' && cookieForIngress(decision, exchange);
    sendResponse(res, cookie ? { ...denial, headers: { ...denial.headers, 'set-cookie': cookie } } : denial);
    return;
  }
  const refusal = refuseUnsupportedEdits(exchange, contract);
  const answer = refusal && engine.overrule(exchange, refusal);
  const response = answer
    ? denyResponse(contract, answer, request)
    : (cookieRedirect(contract, request, decision) ??
      allowResponse(contract, request, caller.lines, decision.responseHeaders));
  sendResponse(res, response);
  decision.done?.(answer?.status ?? response.status);
}
