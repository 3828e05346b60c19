import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Answer, Decision, HttpResponse, Refusal } from '../../contracts/decision.js';
import type { Engine } from '../../gate/engine.js';
import { NO_EDITS } from '../../http/response-headers.js';
import { searchOf } from '../../http/target.js';
import { UNGUARDED_RESPONSE } from '../../pipeline/access/guard.js';
import type { Exchange } from '../../pipeline/exchange.js';
import type { Plan } from '../../pipeline/plan.js';
import { hiddenField } from '../../util/hidden-field.js';
import type { MaybePromise } from '../../util/maybe-promise.js';
import { type CurrentRequest, runInRequest } from './current-request.js';
import { serverOf } from './internals.js';
import { NodeBridge } from './node-bridge.js';
import { applyToMessage, logAnswer, sendResponse, toGateRequest, whenClosed, withSearchOf } from './node-messages.js';
import { replaceWhenWritten } from './response-hooks.js';
import { refuseUnguarded } from './route-access.js';
import { watchServer } from './server-watch.js';

const scopes = hiddenField<IncomingMessage, NodeRequestScope>();

/** One request's state in one gate, in a host that runs on Node's request and response. */
export class NodeRequestScope extends NodeBridge implements CurrentRequest {
  readonly engine: Engine;
  /** The same request's scope in another gate that is mounted further out. */
  readonly outer: NodeRequestScope | undefined;
  exchange!: Exchange;
  /** Set when the gate answers instead of the application. */
  answer: HttpResponse | undefined = undefined;
  /** Whether the last decision removed a parameter from the query. */
  queryChanged = false;
  /** The target of the first decision, before any rewrite. */
  firstTarget: string | undefined = undefined;
  private target = '';
  private isIntercepting = false;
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

  /**
   * Decides the request, unless it has already passed with this target and method. A host passes `refusal` to refuse it
   * whatever the policy says.
   */
  decide(target: string, refusal?: Refusal): MaybePromise<this> {
    const previous: Exchange | undefined = this.exchange;
    this.queryChanged = false;
    this.firstTarget ??= target;
    if (previous && !refusal && !this.answer && target === this.target && this.req.method === previous.request.method)
      return this;
    if (!previous && !this.res.destroyed) this.res.on('close', this.engine.current.retain());
    this.exchange = this.engine.begin(toGateRequest(this.req, target), this, previous);
    const decision = refusal ? this.engine.overrule(this.exchange, refusal) : this.engine.decide(this.exchange);
    if (!(decision instanceof Promise)) return this.applyDecision(decision, target);
    return decision.then((settled) => this.applyDecision(settled, target));
  }

  /** Has the request's origin checked whatever its method. An earlier pass, made without that check, no longer counts. */
  markUnsafe(): void {
    this.isAlwaysUnsafe = true;
    this.target = '';
  }

  overrule(refusal: Refusal): Answer {
    return this.setAnswer(this.engine.overrule(this.exchange, refusal));
  }

  /** Sends `response` in place of whatever the application goes on to write. */
  replaceResponse(response: HttpResponse): void {
    this.replacement = response;
    this.interceptResponse();
  }

  /** Sends the gate's answer, or else runs the application's code. */
  proceed(run: () => unknown, res = this.res): void {
    if (this.answer === undefined) this.enter(run);
    else if (!this.answeredByFilter) sendResponse(res, this.answer);
  }

  /**
   * Runs the application's code with this as the current request, in the asynchronous context that `middleware` filters
   * have set up.
   */
  enter<Result>(run: () => Result): Result {
    const { resume } = this;
    if (resume === undefined) return runInRequest(this, run);
    this.resume = undefined;
    return resume(() => runInRequest(this, run));
  }

  protected override interceptResponse(): void {
    if (this.isIntercepting) return;
    this.isIntercepting = true;
    replaceWhenWritten(this.res, (status) => {
      if (this.replacement || this.answer) return this.replacement;
      return this.exchange.awaitsRoute && status < 400 ? refuseUnguarded(this, UNGUARDED_RESPONSE) : undefined;
    });
  }

  setAnswer(answer: Answer): Answer {
    // An answer's headers already include the edits.
    this.edits = NO_EDITS;
    this.answer = answer;
    return answer;
  }

  private applyDecision(decision: Decision, target: string): this {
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
    if (this.exchange.awaitsRoute) this.interceptResponse();
    if (done) whenClosed(this.res, done);
    if (decision.wouldRefuse) logAnswer(this.res, this.engine, this.exchange, decision);
    return this;
  }
}

/**
 * Returns the request's scope in this gate, and creates it at the first call. A gate that is mounted twice must reuse
 * the scope, because its first run has removed credentials from the request.
 */
export function openNodeScope(
  engine: Engine,
  req: IncomingMessage,
  res: ServerResponse,
  guardsRoutes: boolean,
): NodeRequestScope {
  const innermost = scopes.get(req);
  for (let existing = innermost; existing; existing = existing.outer) {
    if (existing.engine === engine) return existing;
  }
  const scope = new NodeRequestScope(engine, req, res, innermost);
  scope.guardsRoutes = guardsRoutes;
  scopes.set(req, scope);
  watchServer(serverOf(req.socket));
  return scope;
}

export function findNodeScope(req: IncomingMessage): NodeRequestScope | undefined {
  return scopes.get(req);
}

/** `caller` names the function that the user called, for the error message. */
export function requireNodeScope(req: IncomingMessage, caller: string): NodeRequestScope {
  const scope = scopes.get(req);
  if (scope === undefined) throw missingGateError(caller);
  return scope;
}

export function missingGateError(caller: string): Error {
  return new Error(`${caller} met a request that no gate has seen. Mount protect(gate) before it.`);
}
