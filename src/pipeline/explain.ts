import type { Decision, ReportedRefusal } from '../contracts/decision.js';
import { type AuthenticationAbilities, createPrincipal, type Identity } from '../contracts/identity.js';
import type { GateRequest } from '../contracts/request-view.js';
import type { AssumeMatch } from '../match/matcher.js';
import type { AuthenticatedPrincipal, Principal } from '../policy/principal.js';
import type { RefusalCode } from '../policy/refusal-codes.js';
import type { ImpliedRoles } from '../policy/role-hierarchy.js';
import { parseDuration } from '../policy/values.js';
import { canProve } from './access/step-up.js';
import { type ChainExchange, type DryRun, Exchange, type StepName } from './exchange.js';
import { decide } from './order.js';
import type { Mechanism, Plan } from './plan.js';
import { readsCredentials } from './steps/authenticate.js';
import { findRules } from './steps/find-rules.js';

/** The address that a dry run assumes. No policy would list it, so it stands for an arbitrary outside client. */
export const ANY_CLIENT_ADDRESS = '0.0.0.0';

/** The caller that `explain`, `allows` or a test assumes, in place of checking a credential. A `Principal` fits. */
export interface Caller extends Omit<Identity, 'name'> {
  /** The user name or client id. Default: `(unnamed)`. */
  readonly name?: string | undefined;
  /** The name of the mechanism that authenticates the caller. Default: the chain's first that can prove their login. */
  readonly via?: string | undefined;
  /** The name of a user who is impersonating this one. */
  readonly actor?: string | undefined;
  /** With 2, the caller logged in with two factors, if the mechanism can prove that. Default: 1. */
  readonly factors?: 1 | 2 | undefined;
  /** How long ago the caller logged in, such as `5m`, if the mechanism can prove that. Default: not known. */
  readonly loggedInAgo?: string | undefined;
  /** If true, the caller is anonymous and the other fields are ignored. Default: false. */
  readonly anonymous?: boolean | undefined;
}

/** One line of an explanation. */
export interface ExplanationStep {
  /** The step of the order of work that wrote the line. */
  readonly stage: StepName;
  /** What the step found or did. */
  readonly text: string;
  /** `file:line` of the policy entry concerned, if there is one. */
  readonly source: string | null;
}

/** How the gate would decide a request, and why: the result of `gate.explain` and of `gatechain explain --json`. */
export interface Explanation {
  /** A decision's outcome, or `depends` if the outcome depends on an access function, a list that is not loaded, or the route. */
  readonly outcome: Decision['outcome'] | 'depends';
  /** The status of the gate's answer. Null if the application would respond. */
  readonly status: number | null;
  /** The refusal's stable code, or null if the request is not refused. */
  readonly code: RefusalCode | null;
  /** The name of the chain that matches, or null if none does. */
  readonly chain: string | null;
  /** The index of the matching rule in its chain, from 0, or null if there is none. */
  readonly rule: number | null;
  /** `file:line` of the rule, or else of the chain or the `ignore` entry. Null if not known. */
  readonly source: string | null;
  /** The names of the filters that run, in order. */
  readonly filters: readonly string[];
  /** The names of the chain's mechanisms. Empty if no rule matches, or if the rule has `credentials: skip`. */
  readonly mechanisms: readonly string[];
  /** The name of the reading that decided, such as "as spelled" or "case folded". */
  readonly reading: string | null;
  /** Why the gate answers the request itself. Null if the request passes. */
  readonly reason: string | null;
  /** Set if the request passes only because of `mode: report`: the answer that it gets under `mode: enforce`. */
  readonly wouldRefuse?: ReportedRefusal;
  /** What each step did, in order. */
  readonly steps: readonly ExplanationStep[];
}

/** The principal that this mechanism would give the caller. Undefined if they are anonymous or `via` names another. */
export function assumedPrincipal(
  caller: Caller | undefined,
  mechanism: Pick<Mechanism, 'name' | 'kind' | keyof AuthenticationAbilities>,
  implied: ImpliedRoles,
): AuthenticatedPrincipal | undefined {
  if (caller === undefined || caller.anonymous || (caller.via ?? mechanism.name) !== mechanism.name) return undefined;
  const { factors, loggedInAgo } = caller;
  const authentication = {
    ...caller.authentication,
    ...(factors && { factors }),
    ...(loggedInAgo !== undefined && { time: Date.now() - parseDuration(loggedInAgo) }),
  };
  return createPrincipal(
    { ...caller, name: caller.name ?? '(unnamed)', kind: caller.kind ?? mechanism.kind, authentication },
    mechanism,
    implied,
    caller.actor,
  );
}

/** A caller without `via` comes through the first of the listed mechanisms that can prove how and when they logged in. */
function withVia(caller: Caller | undefined, listed: readonly Mechanism[]): Caller | undefined {
  if (caller === undefined || caller.via !== undefined) return caller;
  const login = { twoFactors: caller.factors === 2, maxAgeMs: caller.loggedInAgo === undefined ? undefined : 0 };
  return { ...caller, via: listed.find((mechanism) => canProve(mechanism, login))?.name };
}

/**
 * Whether the caller would be admitted. Calls access functions, but runs no custom filter and knows no route. Programs
 * base their own checks on the answer, so report mode does not change it.
 */
export async function allows(plan: Plan, request: GateRequest, caller: Caller | undefined): Promise<boolean> {
  const dryRun: DryRun = {
    skippedChecks: undefined,
    enforces: true,
    depends: false,
    note() {},
    callerVia: (mechanism, listed) => assumedPrincipal(withVia(caller, listed), mechanism, plan.impliedRoles),
  };
  const sent = withClientDefaults({ secure: !/^http:/i.test(request.url), ...request }, plan.listenPort);
  const { code } = await decide(new Exchange(plan, sent, dryRun));
  return code === null && !dryRun.depends;
}

interface ExplainOptions {
  readonly assume?: AssumeMatch | undefined;
  /** If true, report mode is disregarded. */
  readonly enforces?: boolean | undefined;
  /** Called before the decision, to add what a host would. */
  readonly prepare?: (exchange: Exchange) => void;
}

/** Runs the real decision function with the caller assumed. No credential is checked and no access function is called. */
export function explain(
  plan: Plan,
  request: GateRequest,
  caller?: Caller,
  { assume, enforces = false, prepare }: ExplainOptions = {},
): Explanation {
  const steps: ExplanationStep[] = [];
  const dryRun: DryRun = {
    skippedChecks: assume ? 'functions and expressions' : 'functions',
    enforces,
    depends: false,
    note: (stage, text, source = null) => void steps.push({ stage, text, source }),
    callerVia(mechanism, listed, sawCredential) {
      const principal = assumedPrincipal(withVia(caller, listed), mechanism, plan.impliedRoles);
      if (mechanism.providerSettings) dryRun.note('authenticate', `${mechanism.name}: ${mechanism.providerSettings}`);
      dryRun.note('authenticate', `${mechanism.name}: ${describeAssumed(principal, sawCredential)}`);
      return principal;
    },
  };
  const exchange = new Exchange(plan, withClientDefaults(request, plan.listenPort), dryRun);
  exchange.request.assume = assume;
  prepare?.(exchange);
  const decision = decide(exchange);
  if (decision instanceof Promise) throw new Error('A dry run must not wait.');

  const inChain = exchange.chain && (exchange as ChainExchange);
  if (
    inChain &&
    !exchange.match &&
    decision.code !== 'no_rule' &&
    decision.outcome !== 'allow' &&
    decision.outcome !== 'endpoint' &&
    exchange.filtersRun.length > 0
  )
    /** When a filter stops the request, the explanation still shows the rule that would have applied. */
    findRulesAfterFilter(inChain);
  const reachesRule = exchange.matches.length > 0 || decision.outcome === 'allow';
  const mechanisms =
    inChain && reachesRule && readsCredentials(inChain) ? inChain.chain.mechanisms.map(({ name }) => name) : [];
  if (inChain && caller?.via !== undefined && !inChain.chain.mechanisms.some(({ name }) => name === caller.via)) {
    dryRun.note('authenticate', `the chain lists no mechanism ${caller.via}, so the caller is anonymous here`);
  }
  const { match, listUncertainty } = exchange;
  if (listUncertainty) dryRun.note('rule', listUncertainty);
  const wouldRefuse = decision.code === null ? exchange.recorded[0]?.wouldRefuse : undefined;
  const awaitsList = listUncertainty !== undefined && decision.code === 'unavailable';
  return {
    outcome: awaitsList || (dryRun.depends && decision.outcome === 'allow') ? 'depends' : decision.outcome,
    status: awaitsList ? null : decision.status,
    code: awaitsList ? null : decision.code,
    chain: decision.chain,
    rule: match?.rule.index ?? null,
    source: match?.rule.source ?? decision.source,
    filters: exchange.filtersRun,
    mechanisms,
    reading: (match?.reading ?? exchange.reading ?? exchange.request.readings[0])?.name ?? null,
    reason: 'reason' in decision ? decision.reason : null,
    ...(wouldRefuse && { wouldRefuse }),
    steps,
  };
}

/** Those whom a filter stops still want to know which rule comes next. */
function findRulesAfterFilter(exchange: ChainExchange): void {
  try {
    findRules(exchange);
  } catch {
    exchange.dryRun?.note('rule', 'cannot be found: a matcher failed');
  }
}

function describeAssumed(principal: Principal | undefined, sawCredential: boolean): string {
  if (principal) return `assumed to accept ${principal.kind} ${principal.name}`;
  return sawCredential
    ? 'explain does not check the credential; describe its caller (--user, --role, --via)'
    : 'no credential';
}

/** Fills in the escapes, `Host` header, address, port and scheme of a client that was given this URL. */
function withClientDefaults(request: GateRequest, listenPort: number | undefined): GateRequest {
  const [, scheme, authority] = /^(https?):\/\/([^/?#]*)/i.exec(request.url) ?? [];
  const secure = scheme?.toLowerCase() === 'https';
  const urlPort = /:(\d+)$/.exec(authority ?? '')?.[1];
  const hasHost = Object.keys(request.headers ?? {}).some((name) => name.toLowerCase() === 'host');
  const defaultPort = secure ? 443 : 80;
  return {
    method: request.method,
    url: request.url.replace(/[ \u00a0-\ud7ff\ue000-\u{10ffff}]/gu, encodeURIComponent),
    headers: hasHost ? request.headers : { ...request.headers, host: authority ?? 'localhost' },
    ip: request.ip ?? ANY_CLIENT_ADDRESS,
    port: request.port ?? (urlPort ? Number(urlPort) : (listenPort ?? (scheme ? defaultPort : undefined))),
    secure: request.secure ?? secure,
  };
}
