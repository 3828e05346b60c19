import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import type { Decision, Refusal } from '../../contracts/decision.js';
import type { GateRequest } from '../../contracts/request-view.js';
import type { Engine } from '../../gate/engine.js';
import { sendResponse, toGateRequest } from '../../hosts/core/node-messages.js';
import { cgiHeaderName, headerValue, isRepeated } from '../../http/headers.js';
import { hostOf } from '../../http/host.js';
import type { Exchange, HostBridge } from '../../pipeline/exchange.js';
import { badRequest } from '../../pipeline/responses/refusals.js';
import { isOverrideHeader } from '../../pipeline/steps/firewall.js';
import { HTTP_TOKEN } from '../../policy/values.js';
import { andThen } from '../../util/maybe-promise.js';
import { IDENTITY_HEADERS } from '../identity-headers.js';
import { KEEP_ALIVE_MS } from '../listener.js';
import type { OpenConnections } from '../open-connections.js';
import { CHOSEN_HOST_HEADER, type ProxyContract, REPLACES_HEADER } from './proxy-contract.js';
import { allowResponse, denyResponse, isCookie } from './responses.js';

// The client's own headers, and its target once more.
const MAX_HEADER_BYTES = 64 * 1024;
const IDENTITY: ReadonlySet<string> = new Set(IDENTITY_HEADERS);
const FORWARDING = /^(x-forwarded-.*|x-real-ip)$/;
const CHECKS: HostBridge = { guardsRoutes: false, checksOnly: true };
const UNTRUSTED: Refusal = {
  code: 'forbidden',
  reason: 'a check came from an address that trustedProxies does not list',
};

/** An HTTP server that answers a proxy's checks. */
export function createCheckListener(
  engine: Engine,
  termsInForce: () => ProxyContract,
  traffic: OpenConnections,
): Server {
  const options = { keepAliveTimeout: KEEP_ALIVE_MS, requireHostHeader: false, maxHeaderSize: MAX_HEADER_BYTES };
  const server = createServer(options, (req, res) => {
    traffic.track(res);
    // Node's parser does not go on after an upgrade, even a declined one.
    if (req.headers.upgrade !== undefined) res.shouldKeepAlive = false;
    const terms = termsInForce();
    const exchange = engine.begin(originalOf(req, terms), CHECKS);
    const known = withReplacedBy(req, terms);
    const fault = faultOf(req, exchange, known);
    void andThen(fault ? engine.overrule(exchange, fault) : engine.decide(exchange), (decision) =>
      answer(decision, exchange, engine, known, res),
    );
  });
  server.maxHeadersCount = 0;
  return server;
}

/** A configuration from before a change of the policy replaces fewer headers, and then the others cannot be removed. */
function withReplacedBy({ headers }: IncomingMessage, terms: ProxyContract): ProxyContract {
  const said = headers[REPLACES_HEADER];
  if (typeof said !== 'string' || said === terms.replaced.join(',')) return terms;
  return { ...terms, replaced: terms.replaced.filter((name) => IDENTITY.has(name) || said.split(',').includes(name)) };
}

/** The request that the proxy asks about. */
function originalOf(req: IncomingMessage, { proxy }: ProxyContract): GateRequest {
  const { headers } = req;
  // No proxy writes these for a check, so they would be the client's own.
  delete headers.forwarded;
  if (proxy === 'envoy') {
    delete headers['x-forwarded-host'];
    return toGateRequest(req, req.url ?? '');
  }
  const chosen = headerValue(headers, CHOSEN_HOST_HEADER);
  if (chosen !== undefined) headers.host ??= chosen;
  const method = String(headers['x-forwarded-method'] ?? '').toUpperCase();
  return { ...toGateRequest(req, String(headers['x-forwarded-uri'] ?? '')), method };
}

function faultOf(
  req: IncomingMessage,
  { plan, request }: Exchange,
  { proxy, replaced }: ProxyContract,
): Refusal | undefined {
  if (request.peer === undefined || !plan.firewall.proxies?.has(request.peer)) return UNTRUSTED;
  // Without it, the proxy's own address would pass for the client's.
  if (req.headers['x-forwarded-for'] === undefined) request.ip = undefined;
  if (proxy !== 'envoy') {
    const once = (name: string): boolean => req.headersDistinct[name]?.length === 1 && req.headers[name] !== '';
    if (!once('x-forwarded-method') || !once('x-forwarded-uri') || !HTTP_TOKEN.test(request.method))
      return badRequest('not exactly one X-Forwarded-Method and one X-Forwarded-Uri from the proxy');
  }
  // The proxy has copied the client's Host into it, and of a list the gate and the application would read different ends.
  if (req.headers['x-forwarded-host']?.includes(',')) return badRequest('a malformed host');
  if (request.method === 'CONNECT' || !/^websocket$/i.test(req.headers.upgrade ?? 'websocket'))
    return badRequest('a wish for a tunnel other than a WebSocket');
  if (!agreesWithProxy(req)) return badRequest('a Host header that differs from the host in its target');
  // The proxy passes each line on, and applications take the first, the last or all of them.
  const { checks } = plan.firewall.sensitivity;
  const repeated = [...checks.header.keys(), ...(checks.accept.size > 0 ? ['accept'] : [])].find(
    (name) => name !== 'cookie' && isRepeated(name, req.headers, req.rawHeaders),
  );
  if (repeated !== undefined) return badRequest(`two ${repeated} headers`);
  const smuggled = Object.keys(req.headers).find((name) => {
    const loose = cgiHeaderName(name);
    return (
      !replaced.includes(name) &&
      (isOverrideHeader(name) || IDENTITY.has(loose) || (loose !== name && FORWARDING.test(loose)))
    );
  });
  return smuggled === undefined ? undefined : irremovable(smuggled);
}

/** nginx chooses its `server` block by an absolute target's host, and gives the check that host beside the `Host` header. */
function agreesWithProxy({ headers }: IncomingMessage): boolean {
  const chosen = headerValue(headers, CHOSEN_HOST_HEADER);
  return chosen === undefined || hostOf(chosen) === hostOf(headers.host ?? '');
}

function irremovable(name: string): Refusal {
  return badRequest(`the header ${name}, which must not reach the application`);
}

/** The application must get the request that the gate has left, and the proxy changes only the headers that it knows. */
function beyondProxy(
  { request, input, responseEdits }: Exchange,
  { replaced, edited }: ProxyContract,
): Refusal | undefined {
  const unlisted = (name: string, key: string): Refusal => ({
    code: 'internal',
    reason: `the proxy does not know the header ${name}; print the snippet again, and if a custom filter sets it, list it in gateway.forwardAuth.${key}`,
  });
  const set = request.setNames.find((name) => !replaced.includes(name));
  if (set !== undefined) return unlisted(set, 'requestHeaders');
  const edit = edited && responseEdits.find((edit) => !isCookie(edit) && !edited.has(edit.name.toLowerCase()));
  if (edit) return unlisted(edit.name, 'responseHeaders');
  const removed = Object.keys(input.headers ?? {}).find(
    (name) => !(name in request.headers) && !replaced.includes(name),
  );
  return removed === undefined ? undefined : irremovable(removed);
}

function answer(
  decision: Decision,
  exchange: Exchange,
  engine: Engine,
  terms: ProxyContract,
  res: ServerResponse,
): void {
  const { request } = exchange;
  if (decision.status !== null) {
    sendResponse(res, denyResponse(terms, decision, request));
    return;
  }
  const fault = beyondProxy(exchange, terms);
  const refusal = fault && engine.overrule(exchange, fault);
  sendResponse(
    res,
    refusal
      ? denyResponse(terms, refusal, request)
      : allowResponse(terms, request, decision.principal, decision.responseHeaders),
  );
  decision.done?.(refusal?.status ?? 200);
}
