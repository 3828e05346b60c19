import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Answer, Decision, HttpResponse, Refusal } from '../../contracts/decision.js';
import type { Engine } from '../../gate/engine.js';
import { NO_EDITS } from '../../http/response-headers.js';
import { searchOf } from '../../http/target.js';
import { NO_ROUTE } from '../../pipeline/access/guard.js';
import type { Exchange } from '../../pipeline/exchange.js';
import type { Plan } from '../../pipeline/plan.js';
import { hiddenField } from '../../util/hidden-field.js';
import type { MaybePromise } from '../../util/maybe-promise.js';
import { type CurrentRequest, runInRequest } from './current-request.js';
import { serverOf } from './internals.js';
import { NodeBridge } from './node-bridge.js';
import { applyToMessage, sendResponse, toGateRequest, whenClosed, withSearchOf } from './node-messages.js';
import { replaceWhenWritten } from './response-hooks.js';
import { watchForUpgrades } from './upgrade-watch.js';

const passages = hiddenField<IncomingMessage, NodeRequestScope>();

/** One request's way through one gate, in a host that runs on Node's request and response. */
export class NodeRequestScope extends NodeBridge implements CurrentRequest {
  readonly engine: Engine;
  /** The request's passage through another gate, further out. */
  readonly outer: NodeRequestScope | undefined;
  exchange!: Exchange;
  /** What the gate answers in the application's place. */
  answer: HttpResponse | undefined = undefined;
  /** Whether the last decision took something out of the query. */
  queryChanged = false;
  firstTarget: string | undefined = undefined;
  private target = '';
  private held = false;
  private replacement: HttpResponse | undefined = undefined;

  constructor(engine: Engine, req: IncomingMessage, res: ServerResponse, outer: NodeRequestScope | undefined) {
    super(req, res);
    this.engine = engine;
    this.outer = outer;
  }

  get plan(): Plan {
    return (this.exchange as Exchange | undefined)?.plan ?? this.engine.current.plan;
  }

  /** Whether a rule, of this gate or one further out, has left the decision to the route. */
  get isLeftToRoute(): boolean {
    return this.exchange.matches.some(({ rule }) => rule.access === 'route') || this.outer?.isLeftToRoute === true;
  }

  /** Decides the request, unless it has been let through with this very target. A `fault` of the host's refuses it. */
  decide(target: string, fault?: Refusal): MaybePromise<this> {
    const earlier: Exchange | undefined = this.exchange;
    this.queryChanged = false;
    this.firstTarget ??= target;
    if (earlier && !fault && !this.answer && target === this.target && this.req.method === earlier.request.method)
      return this;
    if (!earlier && !this.res.destroyed) this.res.on('close', this.engine.current.hold());
    this.exchange = this.engine.begin(toGateRequest(this.req, target), this, earlier);
    const decision = fault ? this.engine.overrule(this.exchange, fault) : this.engine.decide(this.exchange);
    if (!(decision instanceof Promise)) return this.carryOut(decision, target);
    return decision.then((settled) => this.carryOut(settled, target));
  }

  overrule(refusal: Refusal): Answer {
    return this.setAnswer(this.engine.overrule(this.exchange, refusal));
  }

  /** Has this sent, whatever the application goes on to write. */
  replaceResponse(reply: HttpResponse): void {
    this.replacement = reply;
    this.holdResponse();
  }

  /** Sends the gate's answer, or else runs the application's code. */
  proceed(run: () => unknown, res = this.res): void {
    if (this.answer === undefined) this.enter(run);
    else if (!this.answered) sendResponse(res, this.answer);
  }

  enter<Result>(run: () => Result): Result {
    const { resume } = this;
    if (resume === undefined) return runInRequest(this, run);
    this.resume = undefined;
    return resume(() => runInRequest(this, run));
  }

  protected override holdResponse(): void {
    if (this.held) return;
    this.held = true;
    replaceWhenWritten(this.res, (status) => {
      if (this.replacement || this.answer) return this.replacement;
      return this.exchange.awaitsRoute && status < 400 ? this.overrule(NO_ROUTE) : undefined;
    });
  }

  setAnswer(answer: Answer): Answer {
    // An answer holds the edits already.
    this.edits = NO_EDITS;
    this.answer = answer;
    return answer;
  }

  private carryOut(decision: Decision, target: string): this {
    if (decision.status !== null) {
      this.setAnswer(decision);
      return this;
    }
    const { request, responseHeaders, done } = decision;
    this.answer = undefined;
    this.queryChanged = request.url !== target && searchOf(request.url) !== searchOf(target);
    this.target = this.queryChanged ? withSearchOf(request.url, target) : target;
    applyToMessage(this.req, this.exchange);
    this.editResponse(responseHeaders);
    if (this.exchange.awaitsRoute) this.holdResponse();
    if (done) whenClosed(this.res, done);
    return this;
  }
}

/** A gate that is mounted twice has already taken the credentials away, so a request has one passage through it. */
export function openNodeScope(
  engine: Engine,
  req: IncomingMessage,
  res: ServerResponse,
  guardsRoutes: boolean,
): NodeRequestScope {
  const innermost = passages.get(req);
  for (let known = innermost; known; known = known.outer) {
    if (known.engine === engine) return known;
  }
  const scope = new NodeRequestScope(engine, req, res, innermost);
  scope.guardsRoutes = guardsRoutes;
  passages.set(req, scope);
  watchForUpgrades(serverOf(req.socket));
  return scope;
}

export function findNodeScope(req: IncomingMessage): NodeRequestScope | undefined {
  return passages.get(req);
}

/** `caller` is what the user wrote. */
export function requireNodeScope(req: IncomingMessage, caller: string): NodeRequestScope {
  const scope = passages.get(req);
  if (scope === undefined) throw notProtected(caller);
  return scope;
}

export function notProtected(caller: string): Error {
  return new Error(`${caller} met a request that no gate has seen. Mount protect(gate) before it.`);
}
