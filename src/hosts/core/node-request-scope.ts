import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Answer, Decision, Refusal, Reply } from '../../contracts/decision.js';
import type { Engine } from '../../gate/engine.js';
import { NO_EDITS } from '../../http/response-headers.js';
import { searchOf } from '../../http/target.js';
import { type Facts, type Guard, NO_ROUTE } from '../../pipeline/access/guard.js';
import type { Exchange } from '../../pipeline/exchange.js';
import type { Plan } from '../../pipeline/plan.js';
import { hiddenField } from '../../util/hidden-field.js';
import { andThen, type Eventually } from '../../util/maybe-promise.js';
import { type Current, within } from './current-request.js';
import { NodeLink } from './node-bridge.js';
import { applyToMessage, sendReply, toGateRequest, whenClosed, withSearchOf } from './node-messages.js';
import { replaceWhenWritten } from './response-hooks.js';
import { watchForUpgrades } from './upgrade-watch.js';

const passages = hiddenField<IncomingMessage, Passage>();

/** One request's way through one gate, in a host that runs on Node's request and response. */
export class Passage extends NodeLink implements Current {
  readonly engine: Engine;
  /** The request's passage through another gate, further out. */
  readonly outer: Passage | undefined;
  exchange!: Exchange;
  /** What the gate answers in the application's place. */
  answer: Reply | undefined = undefined;
  /** Whether the last decision took something out of the query. */
  queryChanged = false;
  firstTarget: string | undefined = undefined;
  private target = '';
  private held = false;
  private replacement: Reply | undefined = undefined;

  constructor(engine: Engine, req: IncomingMessage, res: ServerResponse, outer: Passage | undefined) {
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
  decide(target: string, fault?: Refusal): Eventually<this> {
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

  /** Asks a route's own access. Undefined admits; the host sends anything else. */
  judge(guard: Guard, facts: Facts): Eventually<Answer | undefined> {
    return andThen(this.engine.judgeRoute(this.exchange, guard, facts), (answer) => {
      if (answer) return this.answerWith(answer);
      for (let other = this.outer; other; other = other.outer) other.exchange.awaitsRoute = false;
      return undefined;
    });
  }

  overrule(refusal: Refusal): Answer {
    return this.answerWith(this.engine.overrule(this.exchange, refusal));
  }

  /** Has this sent, whatever the application goes on to write. */
  replaceResponse(reply: Reply): void {
    this.replacement = reply;
    this.holdResponse();
  }

  /** Sends the gate's answer, or else runs the application's code. */
  proceed(run: () => unknown, res = this.res): void {
    if (this.answer === undefined) this.enter(run);
    else if (!this.answered) sendReply(res, this.answer);
  }

  enter<Result>(run: () => Result): Result {
    const { resume } = this;
    if (resume === undefined) return within(this, run);
    this.resume = undefined;
    return resume(() => within(this, run));
  }

  protected override holdResponse(): void {
    if (this.held) return;
    this.held = true;
    replaceWhenWritten(this.res, (status) => {
      if (this.replacement || this.answer) return this.replacement;
      return this.exchange.awaitsRoute && status < 400 ? this.overrule(NO_ROUTE) : undefined;
    });
  }

  private answerWith(answer: Answer): Answer {
    // An answer holds the edits already.
    this.edits = NO_EDITS;
    this.answer = answer;
    return answer;
  }

  private carryOut(decision: Decision, target: string): this {
    if (decision.status !== null) {
      this.answerWith(decision);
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
export function passageThrough(
  engine: Engine,
  req: IncomingMessage,
  res: ServerResponse,
  guardsRoutes: boolean,
): Passage {
  const innermost = passages.get(req);
  for (let known = innermost; known; known = known.outer) {
    if (known.engine === engine) return known;
  }
  const passage = new Passage(engine, req, res, innermost);
  passage.guardsRoutes = guardsRoutes;
  passages.set(req, passage);
  watchForUpgrades((req.socket as { server?: object }).server);
  return passage;
}

export function findPassage(req: IncomingMessage): Passage | undefined {
  return passages.get(req);
}

/** `caller` is what the user wrote. */
export function passageOf(req: IncomingMessage, caller: string): Passage {
  const passage = passages.get(req);
  if (passage === undefined) throw notProtected(caller);
  return passage;
}

export function notProtected(caller: string): Error {
  return new Error(`${caller} met a request that no gate has seen. Mount protect(gate) before it.`);
}
