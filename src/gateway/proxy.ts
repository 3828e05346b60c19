import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Decision, Refusal } from '../contracts/decision.js';
import type { Logger } from '../contracts/logger.js';
import type { Engine } from '../gate/engine.js';
import { NodeBridge } from '../hosts/core/node-bridge.js';
import { sendResponse, toGateRequest, whenClosed } from '../hosts/core/node-messages.js';
import type { Reading } from '../match/readings.js';
import type { MatchTable } from '../match/table.js';
import { loggablePath } from '../pipeline/log-fields.js';
import { refusalResponse } from '../pipeline/responses/refusal-response.js';
import { badRequest } from '../pipeline/responses/refusals.js';
import type { RefusalCode } from '../policy/refusal-codes.js';
import { andThen } from '../util/maybe-promise.js';
import { messageOf } from '../util/redact.js';
import { nominatedBy } from './hop-by-hop.js';
import type { OpenConnections } from './open-connections.js';
import { hasBody, type Passed, Relay, type RelayObserver } from './relay.js';
import type { Upstream } from './upstreams.js';

export type Arrival = 'plain' | 'expectsContinue' | 'webSocket';

/** Asks the gate about each request, and relays those that pass. */
export class ReverseProxy implements RelayObserver {
  /** Those of the policy in force. */
  upstreams: MatchTable<Upstream>;
  /** Told of each request that passed and got no whole answer from an upstream. */
  onFailure: ((code: RefusalCode) => void) | undefined = undefined;
  private readonly engine: Engine;
  private readonly traffic: OpenConnections;
  private readonly logger: Logger;

  constructor(engine: Engine, upstreams: MatchTable<Upstream>, traffic: OpenConnections, logger: Logger) {
    this.engine = engine;
    this.upstreams = upstreams;
    this.traffic = traffic;
    this.logger = logger;
  }

  handle(req: IncomingMessage, res: ServerResponse, arrival: Arrival): void {
    this.traffic.track(res);
    // Before the decision, so that a client cannot take away a header that the policy has relied on or set.
    for (const name of nominatedBy(req.headers.connection)) delete req.headers[name];
    const { upstreams } = this;
    res.on('close', this.engine.current.hold());
    const link = new NodeBridge(req, res);
    link.expectsContinue = arrival === 'expectsContinue';
    void andThen(this.engine.decide(this.engine.begin(toGateRequest(req, req.url ?? ''), link)), (decision) => {
      if (!link.answered) this.carryOut(decision, link, arrival, upstreams);
    });
  }

  streaming(res: ServerResponse): void {
    this.traffic.markEndless(res);
  }

  failed(refusal: Refusal, { request, responseHeaders, chain, rule }: Passed, res: ServerResponse): void {
    const reply = refusalResponse(refusal, request, responseHeaders);
    const { code, reason } = refusal;
    const fields = {
      status: reply.status,
      code,
      reason,
      chain,
      rule,
      method: request.method,
      path: loggablePath(request.path),
      requestId: request.id,
    };
    this.onFailure?.(code);
    this.logger[reply.status >= 500 ? 'error' : 'warn'](fields, res.headersSent ? 'response cut short' : 'not relayed');
    sendResponse(res, reply);
  }

  private carryOut(decision: Decision, link: NodeBridge, arrival: Arrival, upstreams: MatchTable<Upstream>): void {
    const { req, res } = link;
    if (decision.status !== null) {
      sendResponse(res, decision);
      return;
    }
    if (decision.done) whenClosed(res, decision.done);
    if (req.socket.destroyed) return;
    const passed = decision as Passed;
    try {
      const refusal = this.relay(passed, link, arrival, upstreams);
      if (refusal) this.failed(refusal, passed, res);
    } catch (error) {
      this.failed({ code: 'internal', reason: `cannot relay: ${messageOf(error)}` }, passed, res);
    }
  }

  private relay(
    decision: Passed,
    link: NodeBridge,
    arrival: Arrival,
    upstreams: MatchTable<Upstream>,
  ): Refusal | undefined {
    const { req, res } = link;
    const fault = protocolFault(req);
    if (fault) {
      res.shouldKeepAlive = false;
      return badRequest(fault);
    }
    if (link.hasTakenBody && hasBody(req))
      return { code: 'internal', reason: 'a middleware filter has read the body, which the upstream needs' };
    // The request has passed under every reading, so the first may choose.
    const upstream = upstreams.find(decision.request, decision.request.firstReading as Reading)?.value;
    if (upstream === undefined) return { code: 'no_upstream', reason: 'no entry of gateway.upstreams takes it' };
    link.askForBody();
    new Relay(req, res, decision, upstream, this).start(arrival === 'webSocket');
    return undefined;
  }
}

/** RFC 9112 §3.2 and §6.1. */
function protocolFault({ headers, httpVersion }: IncomingMessage): string | undefined {
  if (headers.host === undefined && httpVersion === '1.1') return 'no Host header';
  const coding = headers['transfer-encoding'];
  if (coding === undefined || (coding.toLowerCase() === 'chunked' && httpVersion === '1.1')) return undefined;
  return 'a transfer coding other than chunked in HTTP/1.1';
}
