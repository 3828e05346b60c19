import type { IncomingMessage, ServerResponse } from 'node:http';
import { isDeepStrictEqual } from 'node:util';
import type { Decision, Refusal } from '../contracts/decision.js';
import type { Logger } from '../contracts/logger.js';
import type { RequestView } from '../contracts/request-view.js';
import type { Engine } from '../gate/engine.js';
import { NodeBridge } from '../hosts/core/node-bridge.js';
import { logAnswer, sendResponse, toGateRequest, whenClosed } from '../hosts/core/node-messages.js';
import type { HostPath } from '../pipeline/exchange.js';
import { loggablePath } from '../pipeline/log-fields.js';
import { problemPage } from '../pipeline/responses/problem-page.js';
import { refusalResponse } from '../pipeline/responses/refusal-response.js';
import { badRequest } from '../pipeline/responses/refusals.js';
import type { RefusalCode } from '../policy/refusal-codes.js';
import { andThen } from '../util/maybe-promise.js';
import { messageOf } from '../util/redact.js';
import type { ApplicationIdentity, CallerHeaders } from './application-identity.js';
import { hopByHopNamesIn } from './hop-by-hop.js';
import type { OpenConnections } from './open-connections.js';
import { hasBody, type PassToRelay, Relay, type RelayObserver } from './relay.js';
import { NO_UPSTREAM, type PrefixMapping } from './strip-prefix.js';
import type { RoutingTable } from './upstreams.js';

export type RequestKind = 'plain' | 'expectsContinue' | 'webSocket';

/** Also tells the gate the other paths that a request stands for where a prefix is stripped. */
class ProxyBridge extends NodeBridge {
  findOtherPaths: (() => readonly HostPath[] | undefined) | undefined = undefined;
  /** What the gate was told. */
  checkedPaths: readonly HostPath[] | undefined = undefined;

  /** The firewall reads this once it has decoded the path, which the choice of an upstream needs. */
  get otherPaths(): readonly HostPath[] | undefined {
    this.checkedPaths = this.findOtherPaths?.();
    return this.checkedPaths;
  }
}

/** Asks the gate about each request, and relays those that pass. */
export class ReverseProxy implements RelayObserver {
  /** The upstreams of the policy in force. */
  upstreams: RoutingTable;
  /** The `gateway.identity` of the policy in force. */
  identity: ApplicationIdentity;
  /** Called for each allowed request that got no complete response from an upstream. */
  onFailure: ((code: RefusalCode) => void) | undefined = undefined;
  private readonly engine: Engine;
  private readonly connections: OpenConnections;
  private readonly logger: Logger;

  constructor(
    engine: Engine,
    upstreams: RoutingTable,
    identity: ApplicationIdentity,
    connections: OpenConnections,
    logger: Logger,
  ) {
    this.engine = engine;
    this.upstreams = upstreams;
    this.identity = identity;
    this.connections = connections;
    this.logger = logger;
  }

  handle(req: IncomingMessage, res: ServerResponse, kind: RequestKind): void {
    this.connections.trackResponse(res);
    // Hop-by-hop headers are removed before the decision, so that a client cannot remove a header that the policy has
    // relied on or set.
    for (const name of hopByHopNamesIn(req.headers.connection)) delete req.headers[name];
    const { upstreams, identity, engine } = this;
    if (identity.servesKeys(req, res, this.logger)) return;
    res.on('close', this.engine.current.retain());
    const bridge = new ProxyBridge(req, res);
    bridge.expectsContinue = kind === 'expectsContinue';
    const exchange = engine.begin(toGateRequest(req, req.url ?? ''), bridge);
    if (upstreams.stripsPrefixes)
      bridge.findOtherPaths = () => upstreams.find(exchange.request)?.mapping?.otherPathsOf(exchange.request);
    void andThen(engine.decide(exchange), (decision) => {
      if (bridge.answeredByFilter) return;
      if (decision.status === null && decision.wouldRefuse) logAnswer(res, engine, exchange, decision);
      void identity.withHeaders(decision, exchange, engine, (final, caller) =>
        this.applyDecision(final, caller, bridge, kind, upstreams),
      );
    });
  }

  onStreamStart(res: ServerResponse): void {
    this.connections.markStreaming(res);
  }

  onRelayFailure(refusal: Refusal, { request, responseHeaders, chain, rule }: PassToRelay, res: ServerResponse): void {
    const response = refusalResponse(refusal, request, responseHeaders, (problem) =>
      problemPage(problem, request, this.engine.current.plan.pages),
    );
    const { code, reason } = refusal;
    const fields = {
      status: response.status,
      code,
      reason,
      chain,
      rule,
      method: request.method,
      path: loggablePath(request.path),
      requestId: request.id,
    };
    this.onFailure?.(code);
    this.logger[response.status >= 500 ? 'error' : 'warn'](
      fields,
      res.headersSent ? 'response cut short' : 'not relayed',
    );
    sendResponse(res, response);
  }

  private applyDecision(
    decision: Decision,
    caller: CallerHeaders,
    bridge: ProxyBridge,
    kind: RequestKind,
    upstreams: RoutingTable,
  ): void {
    const { req, res } = bridge;
    if (decision.status !== null) {
      sendResponse(res, decision);
      return;
    }
    if (decision.done) whenClosed(res, decision.done);
    if (req.socket.destroyed) return;
    const pass = decision as PassToRelay;
    try {
      const refusal = this.relay(pass, caller, bridge, kind, upstreams);
      if (refusal) this.onRelayFailure(refusal, pass, res);
    } catch (error) {
      this.onRelayFailure({ code: 'internal', reason: `cannot relay: ${messageOf(error)}` }, pass, res);
    }
  }

  private relay(
    decision: PassToRelay,
    caller: CallerHeaders,
    bridge: ProxyBridge,
    kind: RequestKind,
    upstreams: RoutingTable,
  ): Refusal | undefined {
    const { req, res } = bridge;
    const violation = protocolViolationOf(req);
    if (violation) {
      res.shouldKeepAlive = false;
      return badRequest(violation);
    }
    if (bridge.filterReadBody && hasBody(req))
      return { code: 'internal', reason: 'a middleware filter has read the body, which the upstream needs' };
    const upstream = upstreams.find(decision.request);
    if (upstream === undefined) return NO_UPSTREAM;
    const { request } = decision;
    const target = upstream.mapping ? applyMapping(upstream.mapping, request, bridge.checkedPaths) : request.url;
    if (typeof target !== 'string') return target;
    bridge.sendContinue();
    new Relay(req, res, decision, caller, upstream, this, { target, isWebSocket: kind === 'webSocket' }).start();
    return undefined;
  }
}

/** Returns the path and query for the upstream, or a refusal. */
function applyMapping(
  mapping: PrefixMapping,
  request: RequestView,
  checked: readonly HostPath[] = [],
): string | Refusal {
  // A filter may have changed a header that chooses the upstream, after the gate had been told the other paths.
  const isChecked = (path: HostPath): boolean => checked.some((other) => isDeepStrictEqual(other, path));
  if (!mapping.otherPathsOf(request).every(isChecked))
    return {
      code: 'no_upstream',
      reason: 'its upstream changed during the decision, and stripPrefix would reach a path that was not checked',
    };
  mapping.setPrefixHeader(request);
  return mapping.targetOf(request);
}

/** RFC 9112 §3.2 and §6.1. */
function protocolViolationOf({ headers, httpVersion }: IncomingMessage): string | undefined {
  if (headers.host === undefined && httpVersion === '1.1') return 'no Host header';
  const coding = headers['transfer-encoding'];
  if (coding === undefined || (coding.toLowerCase() === 'chunked' && httpVersion === '1.1')) return undefined;
  return 'a transfer coding other than chunked in HTTP/1.1';
}
