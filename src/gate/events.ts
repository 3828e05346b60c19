import type { Change } from '../analysis/diff/change.js';
import type { Answer, Decision, DecisionEvent, FailedAttempt } from '../contracts/decision.js';
import type { Logger } from '../contracts/logger.js';
import type { AccountEvent, IdentityEvent, IdentityEventName } from '../contracts/mechanism.js';
import type { Exchange } from '../pipeline/exchange.js';
import { ANSWERED_MESSAGE, logFields, WOULD_REFUSE_MESSAGE, wouldRefuseFields } from '../pipeline/log-fields.js';
import { toDecisionEvent } from '../pipeline/to-decision.js';
import type { Finding } from '../policy/findings.js';
import { didYouMean } from '../util/did-you-mean.js';
import { messageOf } from '../util/redact.js';
import type { AnnotateSpan } from './tracing.js';

/** The result of a reload, as the `reload` event gives it. */
export interface ReloadEvent {
  /** False if the new policy was refused. The previous policy then stays in force. */
  readonly ok: boolean;
  /** Why the policy was refused. Empty if `ok`, or if the failure was not a `PolicyError`. */
  readonly findings: readonly Finding[];
  /**
   * How access differs from the previous policy, as `gatechain diff --json` prints it. Empty if the policy was refused.
   */
  readonly changes: readonly Change[];
}

/**
 * Records a decision for metrics without building an event. `seconds` is undefined for a host's own refusal, which is
 * not timed.
 */
export type DecisionMeter = (decision: Decision, seconds: number | undefined) => void;

/** The events of `gate.on`, each with the value that its listeners receive. */
export interface GateEvents {
  /** Every request. */
  decision: DecisionEvent;
  /** Every request that the gate refuses. */
  refusal: DecisionEvent;
  /** Every request that goes on only because of `mode: report`. The event's `wouldRefuse` has the refusal. */
  wouldRefuse: DecisionEvent;
  /**
   * A user has logged in: by password or token exchange, or by remember-me or a link if the principal is `remembered`.
   */
  login: IdentityEvent;
  /** A user has logged out. */
  logout: IdentityEvent;
  /** A user has started or stopped acting as another. While they do, the principal has an `actor`. */
  actAs: IdentityEvent;
  /** A user who was logged in has given a second factor. */
  stepUp: IdentityEvent;
  /** A user's password, factors or sessions have been changed. */
  account: AccountEvent;
  /** A reload has been applied or refused. */
  reload: ReloadEvent;
}

type Listener = (event: never) => unknown;

/**
 * Reports decisions and events to the log, the metrics, the active span and the listeners. None of them can change a
 * decision.
 */
export class Reporter {
  meter: DecisionMeter | undefined = undefined;
  private readonly logger: Logger;
  private readonly annotateSpan: AnnotateSpan | undefined;
  private readonly listeners: Record<keyof GateEvents, readonly Listener[]> = {
    decision: [],
    refusal: [],
    wouldRefuse: [],
    login: [],
    logout: [],
    actAs: [],
    stepUp: [],
    account: [],
    reload: [],
  };

  constructor(logger: Logger, annotateSpan: AnnotateSpan | undefined) {
    this.annotateSpan = annotateSpan;
    this.logger = logger;
  }

  on(name: keyof GateEvents, listener: Listener): () => void {
    const names = Object.keys(this.listeners);
    if (!names.includes(name)) {
      throw new TypeError(
        `A gate has no event "${name}".${didYouMean(name, names)} Its events are ${names.join(', ')}.`,
      );
    }
    this.listeners[name] = [...this.listeners[name], listener];
    return () => {
      this.listeners[name] = this.listeners[name].filter((other) => other !== listener);
    };
  }

  reportTimed(exchange: Exchange, decision: Decision, startedAt: number): Decision {
    return this.report(exchange, decision, this.meter && (performance.now() - startedAt) / 1000);
  }

  report(exchange: Exchange, decision: Decision, seconds?: number): Decision {
    this.meter?.(decision, seconds);
    this.annotateSpan?.(decision);
    if (decision.code === null && exchange.recorded.length > 0) return this.reportWouldRefuse(exchange, decision);
    const logsPass = decision.code === null && this.logger.isLevelEnabled?.('debug') === true;
    if (decision.code === null && !logsPass && this.listeners.decision.length === 0) return decision;
    const event = Object.freeze(toDecisionEvent(exchange, decision));
    this.emit('decision', event);
    if (logsPass) this.logger.debug?.(logFields(event), 'allowed');
    if (decision.code !== null) {
      const fields = exchange.stack ? { ...logFields(event), stack: exchange.stack } : logFields(event);
      this.logger[levelOf(decision, exchange)](fields, 'refused');
      this.emit('refusal', event);
    }
    return decision;
  }

  /** Reports a request that goes on only because of report mode. Its log line has the fields of the refusal. */
  reportWouldRefuse(exchange: Exchange, decision: Decision): Decision {
    const event = Object.freeze(toDecisionEvent(exchange, decision));
    this.emit('decision', event);
    this.logger.warn(wouldRefuseFields(event, exchange.recorded[0]?.refusal.stack), WOULD_REFUSE_MESSAGE);
    this.emit('wouldRefuse', event);
    return decision;
  }

  /**
   * Logs how the application answered a request that went on only because of report mode. It is a line of its own, since
   * a response may never end, and forward-auth and `gate.decide` never see it.
   */
  reportAnswer(exchange: Exchange, decision: Decision, status: number): void {
    const { outcome: _outcome, reason: _reason, ...fields } = wouldRefuseFields(toDecisionEvent(exchange, decision));
    this.logger.info({ ...fields, status }, ANSWERED_MESSAGE);
  }

  reportIdentityEvent(name: IdentityEventName, event: IdentityEvent): void {
    const { name: user, via, actor, remembered, authentication } = event.principal;
    const details = { ...(actor && { actor }), ...(remembered && { remembered }) };
    const methods = authentication?.factors === 2 && { methods: authentication.methods };
    this.logger.info({ user, via, ip: event.ip, ...details, ...methods }, name);
    this.emit(name, Object.freeze(event));
  }

  reportAccountEvent(event: AccountEvent): void {
    this.logger.info({ ...event }, 'account');
    this.emit('account', Object.freeze(event));
  }

  emit<Name extends keyof GateEvents>(name: Name, event: GateEvents[Name]): void {
    const logFailure = (error: unknown): void =>
      this.logger.error({ event: name, reason: messageOf(error) }, 'a listener failed');
    for (const listener of this.listeners[name]) {
      try {
        const result = listener(event as never);
        if (result instanceof Promise) result.catch(logFailure);
      } catch (error) {
        logFailure(error);
      }
    }
  }
}

/** A visitor who has not logged in or given a second factor yet, or whose session has ended, is no cause for a warning. */
function levelOf({ status, code }: Answer, { chain, failures, matches }: Exchange): 'info' | 'warn' | 'error' {
  if (status >= 500) return 'error';
  const isOfSession = (failure: FailedAttempt): boolean =>
    chain?.mechanisms.find(({ name }) => name === failure.mechanism)?.hasSessions === true;
  // Without a rule, `invalid_credentials` comes from a login's endpoint, and means a wrong password.
  const hasOnlyEnded = code === 'invalid_credentials' && matches.length > 0 && failures.every(isOfSession);
  return code === 'unauthenticated' || code === 'insufficient_user_authentication' || hasOnlyEnded ? 'info' : 'warn';
}
