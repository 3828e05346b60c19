import type { Decision } from '../contracts/decision.js';
import { createPrincipal, type Identity } from '../contracts/identity.js';
import type { GateRequest } from '../contracts/request-view.js';
import type { AssumeMatch } from '../match/matcher.js';
import type { AuthenticatedPrincipal, Principal } from '../policy/principal.js';
import type { RefusalCode } from '../policy/refusal-codes.js';
import type { ImpliedRoles } from '../policy/role-hierarchy.js';
import { type ChainExchange, type DryRun, Exchange, type StepName } from './exchange.js';
import { decide } from './order.js';
import type { Mechanism, Plan } from './plan.js';
import { readsCredentials } from './steps/authenticate.js';
import { findRules } from './steps/find-rules.js';

/** In no range that a policy would name, so it stands for some outside client. */
export const ANY_CLIENT_ADDRESS = '0.0.0.0';

/** The caller to assume. `via` defaults to the chain's first mechanism. */
export interface Caller extends Omit<Identity, 'name'> {
  readonly name?: string | undefined;
  readonly via?: string | undefined;
  readonly actor?: string | undefined;
  /** True in a principal that stands for nobody. */
  readonly anonymous?: boolean | undefined;
}

export interface ExplanationStep {
  readonly stage: StepName;
  readonly text: string;
  readonly source: string | null;
}

export interface Explanation {
  /** `depends` means that only an access function, a list that has not been loaded or the route can tell. */
  readonly outcome: Decision['outcome'] | 'depends';
  /** Null when the application answers. */
  readonly status: number | null;
  readonly code: RefusalCode | null;
  readonly chain: string | null;
  readonly rule: number | null;
  readonly source: string | null;
  /** The filters that run, in order. */
  readonly filters: readonly string[];
  /** The chain's mechanisms, unless no rule takes the request or its rule skips them. */
  readonly mechanisms: readonly string[];
  /** The reading of the path that decided. */
  readonly reading: string | null;
  readonly reason: string | null;
  readonly steps: readonly ExplanationStep[];
}

/** The caller as one mechanism would have proved them, unless they come another way. */
export function assumedPrincipal(
  caller: Caller | undefined,
  { name, kind }: Pick<Mechanism, 'name' | 'kind'>,
  implied: ImpliedRoles,
): AuthenticatedPrincipal | undefined {
  if (caller === undefined || caller.anonymous || (caller.via ?? name) !== name) return undefined;
  return createPrincipal(
    { ...caller, name: caller.name ?? '(unnamed)', kind: caller.kind ?? kind },
    name,
    implied,
    caller.actor,
  );
}

/** Whether the caller would get in. Access functions are asked; users' filters are not run, and no route is known. */
export async function allows(plan: Plan, request: GateRequest, caller: Caller | undefined): Promise<boolean> {
  const dryRun: DryRun = {
    skippedChecks: undefined,
    depends: false,
    note() {},
    callerVia: (mechanism) => assumedPrincipal(caller, mechanism, plan.implied),
  };
  const sent = withClientDefaults({ secure: !/^http:/i.test(request.url), ...request }, plan.listenPort);
  const { code } = await decide(new Exchange(plan, sent, dryRun));
  return code === null && !dryRun.depends;
}

/** Runs the real decision function with the caller assumed. No credential is checked and no access function is called. */
export function explain(plan: Plan, request: GateRequest, caller?: Caller, assume?: AssumeMatch): Explanation {
  const steps: ExplanationStep[] = [];
  const dryRun: DryRun = {
    skippedChecks: assume ? 'functions and expressions' : 'functions',
    depends: false,
    note: (stage, text, source = null) => void steps.push({ stage, text, source }),
    callerVia(mechanism, sawCredential) {
      const principal = assumedPrincipal(caller, mechanism, plan.implied);
      dryRun.note('authenticate', `${mechanism.name}: ${describeAssumed(principal, sawCredential)}`);
      return principal;
    },
  };
  const exchange = new Exchange(plan, withClientDefaults(request, plan.listenPort), dryRun);
  exchange.request.assume = assume;
  const decision = decide(exchange);
  if (decision instanceof Promise) throw new Error('A dry run must not wait.');

  const inChain = exchange.chain && (exchange as ChainExchange);
  if (
    inChain &&
    !exchange.match &&
    decision.code !== 'no_rule' &&
    decision.outcome !== 'endpoint' &&
    exchange.filtersRun.length > 0
  )
    findRulesAfterFilter(inChain);
  const mechanisms = inChain && readsCredentials(inChain) ? inChain.chain.mechanisms.map(({ name }) => name) : [];
  if (inChain && caller?.via !== undefined && !inChain.chain.mechanisms.some(({ name }) => name === caller.via)) {
    dryRun.note('authenticate', `the chain lists no mechanism ${caller.via}, so the caller is anonymous here`);
  }
  const { match, listUncertainty } = exchange;
  if (listUncertainty) dryRun.note('rule', listUncertainty);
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

/** Fills in what a client that was given this URL would send. */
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
