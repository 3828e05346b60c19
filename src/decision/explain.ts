import type { Assume } from '../match/matcher.js';
import type { Principal } from '../policy/principal.js';
import type { RefusalCode } from '../policy/refusal-codes.js';
import { readsCredentials } from './authenticate.js';
import type { Decision } from './decision.js';
import { type ChainExchange, Exchange, type Stage, type Trial } from './exchange.js';
import { decide } from './order.js';
import type { Plan } from './plan.js';
import { createPrincipal, type Identity } from './principal.js';
import type { GateRequest } from './request-view.js';
import { findRules } from './routing.js';

/** In no range that a policy would name, so it stands for some outside client. */
export const SOME_CLIENT = '0.0.0.0';

/** The caller to assume. `via` defaults to the chain's first mechanism. */
export interface Caller extends Omit<Identity, 'name'> {
  readonly name?: string | undefined;
  readonly via?: string | undefined;
}

export interface ExplanationStep {
  readonly stage: Stage;
  readonly text: string;
  readonly source: string | null;
}

export interface Explanation {
  /** `depends` means that only an access function can tell. */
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

/** Runs the real decision function with the caller assumed. No credential is checked and no access function is called. */
export function explain(plan: Plan, request: GateRequest, caller?: Caller, assume?: Assume): Explanation {
  const steps: ExplanationStep[] = [];
  const trial: Trial = {
    filters: [],
    depends: false,
    note: (stage, text, source = null) => void steps.push({ stage, text, source }),
    callerVia({ name, kind }, sawCredential) {
      const matches = caller !== undefined && (caller.via ?? name) === name;
      const principal = matches
        ? createPrincipal(
            { ...caller, name: caller.name ?? '(unnamed)', kind: caller.kind ?? kind },
            name,
            plan.implied,
          )
        : undefined;
      trial.note('authenticate', `${name}: ${describeAssumed(principal, sawCredential)}`);
      return principal;
    },
  };
  const exchange = new Exchange(plan, asSent(request, plan.listenPort), trial);
  exchange.request.assume = assume;
  const decision = decide(exchange);
  if (decision instanceof Promise) throw new Error('A dry run must not wait.');

  const inChain = exchange.chain && (exchange as ChainExchange);
  if (inChain && !exchange.match && decision.code !== 'no_rule' && trial.filters.length > 0) peekAtRules(inChain);
  const asked = inChain && readsCredentials(inChain) ? inChain.chain.mechanisms.map(({ name }) => name) : [];
  if (inChain && caller?.via !== undefined && !inChain.chain.mechanisms.some(({ name }) => name === caller.via)) {
    trial.note('authenticate', `the chain lists no mechanism ${caller.via}, so the caller is anonymous here`);
  }
  const { match } = exchange;
  return {
    outcome: trial.depends && decision.outcome === 'allow' ? 'depends' : decision.outcome,
    status: decision.status,
    code: decision.code,
    chain: decision.chain,
    rule: match?.rule.index ?? null,
    source: match?.rule.source ?? decision.source,
    filters: trial.filters,
    mechanisms: asked,
    reading: (match?.reading ?? exchange.reading ?? exchange.request.readings[0])?.name ?? null,
    reason: 'reason' in decision ? decision.reason : null,
    steps,
  };
}

/** Those whom a filter stops still want to know which rule comes next. */
function peekAtRules(exchange: ChainExchange): void {
  try {
    findRules(exchange);
  } catch {
    exchange.trial?.note('rule', 'cannot be found: a matcher failed');
  }
}

function describeAssumed(principal: Principal | undefined, sawCredential: boolean): string {
  if (principal) return `assumed to accept ${principal.kind} ${principal.name}`;
  return sawCredential
    ? 'explain does not check the credential; describe its caller (--user, --role, --via)'
    : 'no credential';
}

/** Fills in what a client that was given this URL would send. */
function asSent(request: GateRequest, listenPort: number | undefined): GateRequest {
  const [, scheme, authority] = /^(https?):\/\/([^/?#]*)/i.exec(request.url) ?? [];
  const secure = scheme?.toLowerCase() === 'https';
  const urlPort = /:(\d+)$/.exec(authority ?? '')?.[1];
  const hasHost = Object.keys(request.headers ?? {}).some((name) => name.toLowerCase() === 'host');
  const defaultPort = secure ? 443 : 80;
  return {
    method: request.method,
    url: request.url.replace(/[ \u00a0-\ud7ff\ue000-\u{10ffff}]/gu, encodeURIComponent),
    headers: hasHost ? request.headers : { ...request.headers, host: authority ?? 'localhost' },
    ip: request.ip ?? SOME_CLIENT,
    port: request.port ?? (urlPort ? Number(urlPort) : (listenPort ?? (scheme ? defaultPort : undefined))),
    secure: request.secure ?? secure,
  };
}
