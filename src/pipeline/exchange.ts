import { ABSENT, type Attempt } from '../contracts/attempt.js';
import { type CredentialSource, readCredential } from '../contracts/credential-sources.js';
import type { Answer, DecisionEvent, FailedAttempt, Refusal, ReportedRefusal } from '../contracts/decision.js';
import type { FilterContext, Middleware } from '../contracts/filter.js';
import { ANONYMOUS } from '../contracts/identity.js';
import type { HostRequest, LoginProvider, MechanismExchange, PeekedBody, Redirect } from '../contracts/mechanism.js';
import { type GateRequest, RequestView } from '../contracts/request-view.js';
import { type HeaderEdit, NO_EDITS } from '../http/response-headers.js';
import type { Clause } from '../match/matcher.js';
import type { Reading, Spelling } from '../match/readings.js';
import type { AuthenticatedPrincipal, Principal } from '../policy/principal.js';
import type { Mode } from '../policy/schema/chain.js';
import type { MaybePromise } from '../util/maybe-promise.js';
import { redact } from '../util/redact.js';
import type { SkippedChecks } from './access/compile.js';
import { NO_STORE } from './gate-cookies.js';
import type { Chain, Filter, Mechanism, Plan, Rule } from './plan.js';

/** The rule, and its clause, that matched one reading of the request. */
export interface RuleMatch {
  readonly rule: Rule;
  readonly clause: Clause;
  readonly reading: Reading;
}

/** A path besides the request's own that a server may act on: the page behind a data route, or a `Destination`. */
export interface OtherPath {
  readonly spellings: readonly Spelling[];
  /** If false, the path is checked only where a chain or a rule singles it out. */
  readonly isCertain: boolean;
  /** Whether the application serves this page's data, and so needs the principal that the page would get. */
  readonly isPage: boolean;
}

/** A refusal that report mode has recorded and not carried out. */
export interface RecordedRefusal {
  readonly refusal: Refusal;
  readonly wouldRefuse: ReportedRefusal;
  /** The name of the filter that gave it, if one did. */
  readonly filter: string | undefined;
}

/** A second path that a host knows its framework to act on, such as the route that a rewrite has chosen. */
export interface HostPath extends Pick<OtherPath, 'isCertain'> {
  /** Still escaped. */
  readonly path: string;
  /** What the path is, for messages: "SvelteKit route". */
  readonly form: string;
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

/** Makes an exchange a dry run: the caller is assumed rather than authenticated, and each step reports what it did. */
export interface DryRun {
  /** The assumed principal, if the caller authenticates through this mechanism. It is one of `listed`. */
  callerVia(
    mechanism: Mechanism,
    listed: readonly Mechanism[],
    sawCredential: boolean,
  ): AuthenticatedPrincipal | undefined;
  /** Records one line of the explanation. */
  note(step: StepName, text: string, source?: string | null): void;
  readonly skippedChecks: SkippedChecks | undefined;
  /** If true, the request is decided as if nothing were in report mode. */
  readonly enforces: boolean;
  /** Set when the outcome depends on something that the dry run skipped, such as an access function. */
  depends: boolean;
}

/** The abilities that a request's host offers to the steps. */
export interface HostBridge {
  /** Whether the host blocks a route until the route's own guard has admitted the caller, as `access: route` needs. */
  readonly guardsRoutes: boolean;
  /** Whether the host only answers a proxy's forward-auth checks. */
  readonly checksOnly?: boolean;
  /** Whether the cookies of an allowed request never reach the client. */
  readonly dropsCookies?: boolean;
  /** Whether the request changes state even if it is a GET, so that its origin must be checked. */
  readonly isAlwaysUnsafe?: boolean;
  /** The authority from the target or `:authority` as sent, for hosts that give the gate only the path. */
  readonly sentAuthority?: string | undefined;
  /** The URL of the `Request` that the application gets, in the hosts that have one. */
  readonly url?: string;
  /** The framework's own request, and the user on it. */
  readonly hostRequest?: HostRequest | undefined;
  readonly otherPaths?: readonly HostPath[] | undefined;
  peekBody?(limit: number): MaybePromise<PeekedBody>;
  runMiddleware?(middleware: Middleware, timeout: number, exchange: Exchange): MaybePromise<number | undefined>;
}

const MIN_REDACTED_LENGTH = 8;
const NONE: readonly never[] = [];

/** The state of one request as it goes through the steps. */
export class Exchange implements FilterContext, MechanismExchange {
  readonly plan: Plan;
  readonly input: GateRequest;
  readonly request: RequestView;
  readonly dryRun: DryRun | undefined;
  host: HostBridge | undefined = undefined;
  /**
   * The exchange that admitted this request before the application rewrote its URL. In a branch, the exchange of the
   * path that was checked before.
   */
  previous: Exchange | undefined = undefined;
  /** The authority that the application may use in place of the gate's, if forwarded headers name two. */
  otherAuthority: string | undefined = undefined;
  /** The paths that routers may decode the request's path to. */
  spellings: readonly Spelling[] = NONE;
  otherPaths: readonly OtherPath[] = NONE;
  /** One exchange for each other path that has been authorized. */
  branches: readonly Exchange[] = NONE;
  /** In a branch: the other path that it checks. */
  otherPath: OtherPath | undefined = undefined;
  /** In a branch: the readings of that path. */
  branchReadings: readonly Reading[] = NONE;
  chain: Chain | undefined = undefined;
  /** Every distinct rule that some reading matches. */
  matches: readonly RuleMatch[] = NONE;
  /** The match to report: the first whose rule refuses, or else the first. */
  match: RuleMatch | undefined = undefined;
  /** The reading that caused a refusal before any rule was checked. */
  reading: Reading | undefined = undefined;
  /** A reason for the log, set when a list that is not loaded might have matched the request. */
  listUncertainty: string | undefined = undefined;
  principal: Principal = ANONYMOUS;
  acceptedBy: Mechanism | undefined = undefined;
  acceptedSource: CredentialSource | undefined = undefined;
  /** A bearer token to send to the application on the caller's behalf. */
  relay: string | undefined = undefined;
  failures: readonly FailedAttempt[] = NONE;
  /** Kept only so that `redact` can remove it from the error messages of users' code. */
  lastCredential: string | undefined = undefined;
  /** The filter or mechanism that is running, to name in the log if it throws. */
  runningPart: Filter | Mechanism | undefined = undefined;
  /** The stack trace of the error that caused the refusal, with credentials redacted. */
  stack: string | undefined = undefined;
  hasValidCsrfToken = false;
  extendsSession = true;
  filtersRun: readonly string[] = NONE;
  /** True while the rule says `access: route` and no route's guard has decided yet. */
  awaitsRoute = false;
  /** Set with `awaitsRoute`. It is `report` only if every chain that left the decision to the route is in report mode. */
  routeMode: Mode | undefined = undefined;
  /** The refusals that report mode has not carried out. The first is the one that the client would have got. */
  recorded: readonly RecordedRefusal[] = NONE;
  /** Set in report mode if the application may route the request to another chain's paths than the gate does. */
  isChainUncertain = false;
  /** The refusal with which a route's guard has replaced the pass. */
  overruled: Answer | undefined = undefined;
  responseEdits: readonly HeaderEdit[] = NO_EDITS;
  doneListeners: readonly ((event: DecisionEvent) => void)[] = NONE;

  constructor(plan: Plan, input: GateRequest, dryRun?: DryRun, request = new RequestView(input)) {
    this.plan = plan;
    this.input = input;
    this.request = request;
    this.dryRun = dryRun;
  }

  /**
   * An exchange for the request after a URL rewrite. The principal is kept if the new chain lists its mechanism, and no
   * filter runs twice.
   */
  next(input: GateRequest): Exchange {
    const next = new Exchange(this.plan, input);
    next.previous = this;
    next.request.seenLists = this.request.seenLists;
    next.hasValidCsrfToken = this.hasValidCsrfToken;
    next.request.gateCookies = this.request.gateCookies;
    next.filtersRun = this.filtersRun;
    next.responseEdits = this.responseEdits;
    return next;
  }

  /**
   * An exchange that checks an other path of this request. As in `next`, the principal is kept and no filter reruns.
   */
  branchFor(otherPath: OtherPath): Exchange {
    const branch = new Exchange(this.plan, this.input, this.dryRun, this.request);
    branch.host = this.host;
    branch.otherAuthority = this.otherAuthority;
    branch.previous = this.branches.at(-1) ?? this;
    branch.otherPath = otherPath;
    branch.spellings = otherPath.spellings;
    return branch;
  }

  /** Whether refusals are only recorded in this chain or, given undefined, where no chain matches. */
  onlyReports(chain: Chain | undefined): boolean {
    return (chain ?? this.plan).mode === 'report' && !this.dryRun?.enforces;
  }

  get needsCsrfToken(): boolean {
    return this.chain?.needsCsrfToken === true;
  }

  get deliversCookies(): boolean {
    return !this.host?.dropsCookies;
  }

  checkCsrf(): Refusal | undefined {
    return this.chain?.csrf?.(this.request);
  }

  get hostRequest(): HostRequest | undefined {
    return this.host?.hostRequest;
  }

  get providers(): LoginProvider[] {
    return this.chain?.mechanisms.flatMap(({ provider }) => provider ?? []) ?? [];
  }

  loginRedirect(next: string | undefined): Redirect | undefined {
    // A login form is preferred, since its page also links to the providers.
    const logins = this.chain?.mechanisms.filter(({ redirect }) => redirect) ?? [];
    return (logins.find(({ provider }) => !provider) ?? logins[0])?.redirect?.(this.request, next, logins.length === 1);
  }

  async findLogin(): Promise<Attempt> {
    this.extendsSession = false;
    let result: Attempt = ABSENT;
    for (const mechanism of this.chain?.mechanisms ?? NONE) {
      const credential = mechanism.hasSessions ? readCredential(mechanism.credentialSources, this.request) : undefined;
      const attempt = credential === undefined ? ABSENT : await mechanism.authenticate(credential, this.request, this);
      if (attempt.kind === 'accepted') return attempt;
      if (attempt.kind === 'unavailable') result = attempt;
    }
    return result;
  }

  peekBody(limit: number): MaybePromise<PeekedBody> {
    return this.host?.peekBody?.(limit) ?? { bytes: Buffer.from(this.input.body ?? ''), isWhole: true };
  }

  runMiddleware(middleware: Middleware, timeout: number): MaybePromise<number | undefined> {
    if (!this.host?.runMiddleware) throw new Error("it needs Node's request and response, which this host lacks");
    return this.host.runMiddleware(middleware, timeout, this);
  }

  editResponse(edits: readonly HeaderEdit[]): void {
    const earlier = this.responseEdits;
    // `NO_STORE` comes with a cookie. It stays last, so that no later filter makes that response cacheable.
    if (earlier.includes(NO_STORE))
      this.responseEdits = [...earlier.filter((edit) => edit !== NO_STORE), ...edits, NO_STORE];
    else this.responseEdits = earlier.length === 0 ? edits : [...earlier, ...edits];
  }

  whenDone(listener: (event: DecisionEvent) => void): void {
    this.doneListeners = [...this.doneListeners, listener];
  }

  markUndecided(): boolean {
    if (this.dryRun && !this.onlyReports(this.chain)) this.dryRun.depends = true;
    return this.dryRun !== undefined;
  }

  redact(text: string): string {
    const authorization = this.request.header('authorization');
    const cookies = this.request.header('cookie')?.split(';') ?? [];
    const credentials = this.chain?.mechanisms.flatMap(({ credentialSources }) =>
      credentialSources.map((credentialSource) => credentialSource.read(this.request)),
    );
    const possibleSecrets = cookies.map((pair) => pair.slice(pair.indexOf('=') + 1).trim());
    // A mechanism with no credential source may have taken its credential from any header or query parameter.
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
