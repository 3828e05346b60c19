import type {
  Answer,
  Decision,
  DecisionEvent,
  DecisionOrigin,
  EndpointResponse,
  HttpResponse,
  Pass,
  Refusal,
} from '../contracts/decision.js';
import { applyEdits, type HeaderEdit, HeaderList, headersRemovedBy, NO_EDITS } from '../http/response-headers.js';
import { UnknownAddressError } from '../match/address.js';
import { ListNotLoadedError } from '../match/matcher.js';
import { REFUSALS } from '../policy/refusal-codes.js';
import { messageOf } from '../util/redact.js';
import { UnavailableError } from '../util/unavailable-error.js';
import type { Exchange } from './exchange.js';
import { loggablePath } from './log-fields.js';
import { refusalResponse } from './responses/refusal-response.js';
import { badRequest, unavailableRefusal } from './responses/refusals.js';

/** The path needs no further checks: `ignore` matches every reading of it. */
export interface Ignored {
  /** `file:line` of the `ignore` entry, if known. */
  readonly ignoredBy: string | null;
}

/** A result with which a step stops the remaining steps. */
export type StepResult = Refusal | Ignored | EndpointResponse;

/** What a throw becomes: a refusal, never a pass. */
export function refusalForError(error: unknown, exchange: Exchange, culprit = culpritOf(exchange)): Refusal {
  if (error instanceof UnknownAddressError) return badRequest('no known client address, which the policy tests');
  if (error instanceof ListNotLoadedError) {
    exchange.listUncertainty = error.message;
    return withoutList(error.message);
  }
  if (error instanceof UnavailableError)
    return unavailableRefusal(`${culprit} is unavailable: ${exchange.redact(messageOf(error))}`);
  const stack = error instanceof Error && typeof error.stack === 'string' ? exchange.redact(error.stack) : undefined;
  return { code: 'internal', reason: `${culprit} failed: ${exchange.redact(messageOf(error))}`, stack };
}

const BY_A_RULE: ReadonlySet<string> = new Set([
  'no_chain',
  'no_rule',
  'forbidden',
  'unauthenticated',
  'invalid_credentials',
]);

function withoutList(reason: string): Refusal {
  return { ...unavailableRefusal(reason), detail: 'The request cannot be checked now. Try again shortly.' };
}

/** With its list, the request might have got in. */
function inDoubt(refusal: Refusal, { listUncertainty: doubt }: Exchange): Refusal {
  return doubt !== undefined && BY_A_RULE.has(refusal.code) ? withoutList(`${doubt}; ${refusal.reason}`) : refusal;
}

function culpritOf({ running, match }: Exchange): string {
  if (running) return `${'run' in running ? 'filter' : 'mechanism'} ${running.name}`;
  return match ? "the rule's access" : 'a matcher';
}

/** Turns the ending of the stages into the decision that hosts carry out. */
export function toDecision(ending: StepResult | undefined, exchange: Exchange): Decision {
  if (ending === undefined) return pass('allow', exchange, undefined);
  // An ignored request has a chain if one of its other paths is not ignored.
  if ('ignoredBy' in ending) return pass(exchange.chain ? 'allow' : 'ignore', exchange, ending.ignoredBy);
  const answer = 'code' in ending ? refuse(inDoubt(ending, exchange), exchange) : serve(ending, exchange);
  if (!exchange.dryRun) notifyDone(exchange, answer, answer.status);
  return answer;
}

function pass(outcome: Pass['outcome'], exchange: Exchange, ignoredBy: string | null | undefined): Pass {
  const { chain, match, principal, request, doneListeners } = exchange;
  const decision: Pass = {
    outcome,
    status: null,
    code: null,
    chain: chain?.name ?? null,
    rule: match?.rule.index ?? null,
    source: match?.rule.source ?? ignoredBy ?? null,
    principal,
    request,
    responseHeaders: responseEdits(exchange),
    done: doneListeners.length === 0 ? undefined : (status) => notifyDone(exchange, decision, status),
  };
  return decision;
}

export function responseEdits({ chain, request, principal, responseEdits: own }: Exchange): readonly HeaderEdit[] {
  if (chain === undefined) return NO_EDITS;
  const security = chain.headers(request.secure, !principal.anonymous);
  if (chain.cors === undefined && own.length === 0) return security;
  return [...security, ...(chain.cors?.responseHeaders(request) ?? NO_EDITS), ...own];
}

function serve({ status, what, headers: own = NO_EDITS, body = '' }: EndpointResponse, exchange: Exchange): Answer {
  const headers = new HeaderList();
  const edits = responseEdits(exchange);
  applyEdits([...edits, ...own], headers);
  if (status !== 204) headers.setHeader('content-length', String(Buffer.byteLength(body)));
  return {
    outcome: 'endpoint',
    status,
    code: null,
    ...trailOf(exchange),
    reason: what,
    headers: headers.toRecord(),
    withoutHeaders: headersRemovedBy(edits),
    body,
  };
}

export function refuse(refusal: Refusal, exchange: Exchange, errors = exchange.chain?.errors): Answer {
  let reply: HttpResponse;
  try {
    reply = refusalResponse(refusal, exchange.request, responseEdits(exchange), errors);
  } catch (error) {
    return refuse(
      refusalForError(error, exchange, `the \`errors\` function, given ${refusal.code},`),
      exchange,
      () => undefined,
    );
  }
  exchange.stack = refusal.stack;
  const { code, reason } = refusal;
  return { outcome: outcomeOf(refusal), code, ...trailOf(exchange), reason, ...reply };
}

function outcomeOf({ code, response: answer }: Refusal): Answer['outcome'] {
  const status = (code === 'filter_refused' && answer?.status) || REFUSALS[code].status;
  if (status === 401) return 'challenge';
  return status === 400 || code === 'too_many_headers' ? 'invalid' : 'deny';
}

function trailOf({ chain, match, principal }: Exchange): DecisionOrigin {
  return {
    chain: chain?.name ?? null,
    rule: match?.rule.index ?? null,
    source: match?.rule.source ?? chain?.source ?? null,
    principal,
  };
}

export function eventOf({ request, failures }: Exchange, decision: Decision): DecisionEvent {
  const { outcome, status, code, chain, rule, source, principal } = decision;
  const reason = 'reason' in decision ? decision.reason : null;
  const path = loggablePath(request.path);
  return {
    outcome,
    status,
    code,
    reason,
    chain,
    rule,
    source,
    method: request.method,
    path,
    ip: request.ip ?? null,
    requestId: request.id,
    principal,
    failures,
  };
}

function notifyDone(exchange: Exchange, decision: Decision, status: number): void {
  for (const listener of exchange.doneListeners)
    listener({ ...eventOf(exchange, exchange.overruled ?? decision), status });
}
