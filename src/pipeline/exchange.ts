import type { CredentialSource } from '../contracts/credential-sources.js';
import type { Answer, DecisionEvent, FailedAttempt, Refusal } from '../contracts/decision.js';
import type { FilterContext, Middleware } from '../contracts/filter.js';
import { ANONYMOUS } from '../contracts/identity.js';
import type { LoginProvider, MechanismExchange, PeekedBody } from '../contracts/mechanism.js';
import { type GateRequest, RequestView } from '../contracts/request-view.js';
import { type HeaderEdit, NO_EDITS } from '../http/response-headers.js';
import type { Clause } from '../match/matcher.js';
import type { Reading, Spelling } from '../match/readings.js';
import type { AuthenticatedPrincipal, Principal } from '../policy/principal.js';
import type { MaybePromise } from '../util/maybe-promise.js';
import { redact } from '../util/redact.js';
import type { SkippedChecks } from './access/compile.js';
import type { Chain, Filter, Mechanism, Plan, Rule } from './plan.js';

export interface RuleMatch {
  readonly rule: Rule;
  readonly clause: Clause;
  readonly reading: Reading;
}

/** Another path that a server may act on for this request. */
export interface OtherPath {
  readonly spellings: readonly Spelling[];
  /** If not, it is judged only where a chain or a rule names it. */
  readonly isCertain: boolean;
  /** Whether the application serves this page's data, and so needs the caller that the page would have. */
  readonly isPage: boolean;
}

export type StepName =
  | 'firewall'
  | 'ignore'
  | 'chain'
  | 'https'
  | 'cors'
  | 'filter'
  | 'endpoint'
  | 'rule'
  | 'authenticate'
  | 'csrf'
  | 'access';

/** Makes an exchange a dry run for `explain`: the caller is given, not proved, and each stage says what it did. */
export interface DryRun {
  /** The principal, if the caller comes through this mechanism. */
  callerVia(mechanism: Mechanism, sawCredential: boolean): AuthenticatedPrincipal | undefined;
  note(step: StepName, text: string, source?: string | null): void;
  readonly skippedChecks: SkippedChecks | undefined;
  /** Set when the outcome rests on a function. */
  depends: boolean;
}

/** What the host of a request can do for the stages. */
export interface HostBridge {
  /** Whether it keeps a route closed until the route's own access has admitted the caller. */
  readonly guardsRoutes: boolean;
  /** Whether it only answers a proxy's checks. */
  readonly checksOnly?: boolean;
  /** The host and port in the target or `:authority` as sent, where the gate is handed the path alone. */
  readonly sentAuthority?: string | undefined;
  /** The URL of the `Request` that the application gets, in the hosts that have one. */
  readonly url?: string;
  peekBody?(limit: number): MaybePromise<PeekedBody>;
  runMiddleware?(middleware: Middleware, timeout: number, exchange: Exchange): MaybePromise<number | undefined>;
}

const MIN_REDACTED_LENGTH = 8;
const NONE: readonly never[] = [];

/** What the stages have found out about one request. */
export class Exchange implements FilterContext, MechanismExchange {
  readonly plan: Plan;
  readonly input: GateRequest;
  readonly request: RequestView;
  readonly dryRun: DryRun | undefined;
  host: HostBridge | undefined = undefined;
  /** The exchange that admitted this request before the application gave it another target, or under its previous path. */
  previous: Exchange | undefined = undefined;
  /** What the application may take for the authority, where forwarded headers name two. */
  otherAuthority: string | undefined = undefined;
  /** What routers may decode the path to. */
  spellings: readonly Spelling[] = NONE;
  otherPaths: readonly OtherPath[] = NONE;
  /** The exchanges in which the other paths have been authorized. */
  branches: readonly Exchange[] = NONE;
  /** In such an exchange: its path, and that path's readings. */
  otherPath: OtherPath | undefined = undefined;
  branchReadings: readonly Reading[] = NONE;
  chain: Chain | undefined = undefined;
  /** Every distinct rule that a reading finds. */
  matches: readonly RuleMatch[] = NONE;
  /** The one to report: the first that refuses, or else the first. */
  match: RuleMatch | undefined = undefined;
  /** The reading that refused, when no rule did. */
  reading: Reading | undefined = undefined;
  /** Set when a list that is not known might have taken the request. */
  listUncertainty: string | undefined = undefined;
  principal: Principal = ANONYMOUS;
  acceptedBy: Mechanism | undefined = undefined;
  acceptedSource: CredentialSource | undefined = undefined;
  /** A bearer token that the application gets in the caller's name. */
  relay: string | undefined = undefined;
  failures: readonly FailedAttempt[] = NONE;
  /** The credential last read, kept only to strike it from the messages of users' code. */
  lastCredential: string | undefined = undefined;
  /** The part at work, for the log when it throws. */
  runningPart: Filter | Mechanism | undefined = undefined;
  /** Where it threw, without credentials. */
  stack: string | undefined = undefined;
  /** It has shown a valid CSRF token. */
  hasValidCsrfToken = false;
  filtersRun: readonly string[] = NONE;
  /** The rule has left the decision to the route, which has not yet made it. */
  awaitsRoute = false;
  /** The refusal with which a route or a guard has overruled the pass. */
  overruled: Answer | undefined = undefined;
  responseEdits: readonly HeaderEdit[] = NO_EDITS;
  doneListeners: readonly ((event: DecisionEvent) => void)[] = NONE;

  constructor(plan: Plan, input: GateRequest, dryRun?: DryRun, request = new RequestView(input)) {
    this.plan = plan;
    this.input = input;
    this.request = request;
    this.dryRun = dryRun;
  }

  /** For a new target. The identity is kept where the chain lists its mechanism, and no filter runs twice. */
  next(input: GateRequest): Exchange {
    const next = new Exchange(this.plan, input);
    next.previous = this;
    next.request.seenLists = this.request.seenLists;
    next.hasValidCsrfToken = this.hasValidCsrfToken;
    next.request.own = this.request.own;
    next.filtersRun = this.filtersRun;
    next.responseEdits = this.responseEdits;
    return next;
  }

  /** For judging the same request as another path. As after a rewrite, the identity is kept and no filter runs twice. */
  branchFor(otherPath: OtherPath): Exchange {
    const branch = new Exchange(this.plan, this.input, this.dryRun, this.request);
    branch.host = this.host;
    branch.otherAuthority = this.otherAuthority;
    branch.previous = this.branches.at(-1) ?? this;
    branch.otherPath = otherPath;
    branch.spellings = otherPath.spellings;
    return branch;
  }

  get needsToken(): boolean {
    return this.chain?.needsToken === true;
  }

  checkCsrf(): Refusal | undefined {
    return this.chain?.csrf?.(this.request);
  }

  get providers(): LoginProvider[] {
    return this.chain?.mechanisms.flatMap(({ provider }) => provider ?? []) ?? [];
  }

  peekBody(limit: number): MaybePromise<PeekedBody> {
    return this.host?.peekBody?.(limit) ?? { bytes: Buffer.from(this.input.body ?? ''), isWhole: true };
  }

  runMiddleware(middleware: Middleware, timeout: number): MaybePromise<number | undefined> {
    if (!this.host?.runMiddleware) throw new Error("it needs Node's request and response, which this host lacks");
    return this.host.runMiddleware(middleware, timeout, this);
  }

  editResponse(edits: readonly HeaderEdit[]): void {
    this.responseEdits = this.responseEdits.length === 0 ? edits : [...this.responseEdits, ...edits];
  }

  whenDone(listener: (event: DecisionEvent) => void): void {
    this.doneListeners = [...this.doneListeners, listener];
  }

  markUndecided(): boolean {
    if (this.dryRun) this.dryRun.depends = true;
    return this.dryRun !== undefined;
  }

  /** Strikes this request's credentials from a text. */
  redact(text: string): string {
    const authorization = this.request.header('authorization');
    const cookies = this.request.header('cookie')?.split(';') ?? [];
    const credentials = this.chain?.mechanisms.flatMap(({ credentialSources }) =>
      credentialSources.map((credentialSource) => credentialSource.read(this.request)),
    );
    const possibleSecrets = cookies.map((pair) => pair.slice(pair.indexOf('=') + 1).trim());
    // A mechanism that names no carrier may have taken its credential from anywhere.
    if (this.chain?.mechanisms.some(({ credentialSources }) => credentialSources.length === 0)) {
      possibleSecrets.push(
        ...this.request.query.values(),
        ...Object.values(this.request.headers).flatMap((value) => value ?? []),
      );
    }
    const longValues = possibleSecrets.filter((value) => value.length >= MIN_REDACTED_LENGTH);
    return redact(text, [this.lastCredential, ...(credentials ?? []), authorization?.split(' ').at(-1), ...longValues]);
  }
}

/** An exchange whose chain has been found. */
export type ChainExchange = Exchange & { readonly chain: Chain };
