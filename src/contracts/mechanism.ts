import type * as z from 'zod';
import type { HeaderEdit } from '../http/response-headers.js';
import type { RequestInfo } from '../match/request.js';
import type { AuthenticatedPrincipal } from '../policy/principal.js';
import type { PagesConfig } from '../policy/schema/pages.js';
import type { SessionConfig } from '../policy/schema/session.js';
import type { MaybePromise } from '../util/maybe-promise.js';
import type { Attempt } from './attempt.js';
import type { CredentialSource } from './credential-sources.js';
import type { EndpointResponse, Refusal } from './decision.js';
import type { Account, Directory } from './directory.js';
import type { Endpoint } from './endpoint.js';
import type { AuthenticationAbilities, Identity } from './identity.js';
import type { GateRequest, RequestView } from './request-view.js';
import type { Store, StoreContext } from './store.js';

/** A 302 response that sends a browser to log in. */
export interface Redirect {
  readonly location: string;
  /** Further headers, such as a cookie that remembers the URL to return to. */
  readonly headers: readonly HeaderEdit[];
}

/** What a caller who is logged in must prove in addition, to be admitted. At least one field is set. */
export interface StepUp {
  readonly twoFactors: boolean;
  /** The login must be no older than this. */
  readonly maxAgeMs: number | undefined;
}

/** A single sign-on provider, as a login page links to it. */
export interface LoginProvider {
  /** The provider's name on the page. */
  readonly label: string;
  /** The path that starts a login with this provider. */
  readonly path: string;
}

/** The facts about a mechanism that follow from its configuration alone. The analysis reads them without secrets. */
export interface MechanismTraits extends AuthenticationAbilities {
  /**
   * Where the gate looks for the credential, in order. `authenticate` is called only if one of them has a value. With
   * an empty list, it is called for every request, and the gate removes nothing from the request.
   */
  readonly credentialSources: readonly CredentialSource[];
  /** Whether browsers send the credential by themselves, whatever its source. Such requests are checked for CSRF. */
  readonly ambient?: boolean;
  /** Whether the credential is withheld from the application even when it is accepted. */
  readonly secret?: boolean;
  /** The `kind` of its principals, unless the credential says otherwise. Dry runs assume it. */
  readonly kind?: 'user' | 'client' | undefined;
  /** Whether a login starts a session, whose id travels in the cookie or header that the policy's `session` names. */
  readonly hasSessions?: boolean;
  /** The paths of its login flow. `RunningMechanism.serve` answers them. */
  readonly endpoints?: readonly Endpoint[];
  /**
   * Where to send a browser that must log in, in place of a 401. `next` is the URL to return to. `isAlone` is false if
   * another mechanism of the chain has a `redirect` too.
   */
  readonly redirect?: (request: RequestView, next: string | undefined, isAlone: boolean) => Redirect;
  /** Where to send a browser that this mechanism has accepted, so that its user proves what is missing. */
  readonly stepUp?:
    | ((request: RequestView, next: string | undefined, needs: StepUp) => Redirect | undefined)
    | undefined;
  /** The `acr` values that stand for two factors, which a step-up challenge names (RFC 9470 §3). */
  readonly acrValues?: readonly string[] | undefined;
  /** The path to which a browser posts to end its session. */
  readonly logoutPath?: string;
  /**
   * Where to send an anonymous browser on a public page, to learn whether the user is already logged in at the provider
   * (CAS's gateway mode). Returns undefined to let the request pass.
   */
  readonly probe?: ((request: RequestView) => Redirect | undefined) | undefined;
  /** Set for single sign-on, so that login pages can link to it. */
  readonly provider?: LoginProvider;
  /**
   * Whether the mechanism relies on the connection's peer: its address or TLS certificate. Forward-auth cannot support
   * that, since there the gate never sees the connection.
   */
  readonly trustsPeer?: boolean;
  /** Whether the mechanism needs `HostRequest.user`. A host that no middleware runs before cannot support that. */
  readonly readsHostUser?: boolean;
  /** For `explain`: the keys that the mechanism's `provider` sets, in words. */
  readonly providerSettings?: string | undefined;
  /** Whether anyone in the world can get a credential that it accepts, as with Google and no `require`. */
  readonly isOpenToAnyone?: boolean;
  /** Whether its issuer is a template for which no tenant is listed, so that it accepts nobody. */
  readonly lacksTenants?: boolean;
  /** Set on the fake mechanisms of `gatechain/testing`, whose callers need no CSRF token. */
  readonly isStandIn?: boolean;
  /**
   * The `WWW-Authenticate` value for a 401. `wasRejected` is true if this mechanism failed on the request's credential.
   */
  readonly challenge?: (wasRejected: boolean, request: RequestView) => string | undefined;
  /** The `WWW-Authenticate` value for a 403 that a token with these scopes would have avoided. */
  readonly scopeChallenge?: (scopes: readonly string[]) => string;
}

/**
 * The bytes of a request's body, or of its start if `isWhole` is false. If a body parser ran before the gate and
 * consumed the bytes, `parsed` is that parser's result.
 */
export type PeekedBody = { readonly bytes: Buffer; readonly isWhole: boolean } | { readonly parsed: unknown };

/** The request as the application's own middleware knows it. A host supplies it for the `application` mechanism. */
export interface HostRequest {
  /** The framework's object for the request, such as `req` or Koa's `ctx`. A policy's `user` function gets it. */
  readonly native: unknown;
  /** Reads the place where this framework's login middleware puts the user, such as `req.user`. */
  user?(): unknown;
  /** Whether the request has reached the gate without any middleware, as a WebSocket upgrade does. */
  skippedMiddleware?(): boolean;
}

/** A mechanism's access to one request. */
export interface MechanismExchange {
  readonly request: RequestView;
  /** Adds header edits to the response, whether the gate or the application sends it. */
  editResponse(edits: readonly HeaderEdit[]): void;
  /**
   * Reads about `limit` bytes of the body, and more only if they have already arrived. The application can still read
   * the whole body.
   */
  peekBody(limit: number): MaybePromise<PeekedBody>;
  /** Whether the chain has `csrf: { token: true }`, so that forms must carry a synchronizer token. */
  readonly needsCsrfToken: boolean;
  /** The client certificate and the raw header lines, as the host provided them. */
  readonly input: Pick<GateRequest, 'certificate' | 'rawHeaders'>;
  /** Undefined if the host has no request object of its own. */
  readonly hostRequest: HostRequest | undefined;
  /** Calls `listener` when the response has ended. It must not throw. */
  whenDone(listener: () => void): void;
  /** False if a cookie set now would not reach the client, as for a WebSocket behind another proxy. */
  readonly deliversCookies: boolean;
  /** Whether this request counts as use of its session, and so extends the idle time. */
  readonly extendsSession: boolean;
  /**
   * For an endpoint: asks the chain's mechanisms that have sessions who is logged in, without extending the session.
   * Never `rejected`.
   */
  findLogin(): Promise<Attempt>;
  /** Where the chain sends a browser to log in, and afterwards to `next`. Undefined if it has no login. */
  loginRedirect(next: string | undefined): Redirect | undefined;
  /** The single sign-on providers of the request's chain. */
  readonly providers: readonly LoginProvider[];
  /** Runs the chain's CSRF check by origin. For a `skipsCsrf` endpoint that finds it was sent an ambient credential. */
  checkCsrf(): Refusal | undefined;
  /** Replaces the request's credentials in a text, so that it can be logged. */
  redact(text: string): string;
}

/**
 * Checks one request's credential: the value of the first credential source that has one, or the empty string for a
 * mechanism without sources. A thrown error gives 500, or 503 if it is an `UnavailableError`.
 */
export type Authenticate = (
  credential: string,
  request: RequestInfo,
  exchange: MechanismExchange,
) => MaybePromise<Attempt>;

/** Answers a request for one of the mechanism's endpoints. */
export type ServeEndpoint = (endpoint: Endpoint, exchange: MechanismExchange) => Promise<Refusal | EndpointResponse>;

/** A mechanism that has been started. */
export interface RunningMechanism {
  /** Checks a request's credential. */
  readonly authenticate: Authenticate;
  /** Required if `describe` lists endpoints with `servedBy: 'mechanism'`. */
  readonly serve?: ServeEndpoint;
  /**
   * Looks up the current identity behind the `origin` of an accepted attempt, so that a token or session derived from
   * that login ends with it. Returns undefined once the credential would be rejected. With `isFresh`, no cached result
   * may be used.
   */
  readonly recheck?: (origin: unknown, isFresh: boolean) => MaybePromise<Identity | undefined>;
  /** Starts a browser session for an account that another mechanism has authenticated, as for a login link. */
  readonly startSession?: (
    account: Account,
    options: {
      /** The URL to redirect to afterwards. */
      readonly next: string | undefined;
      /** The other mechanism's name, and an `origin` for its `recheck`. The session ends when that check fails. */
      readonly parent: { readonly via: string; readonly origin: unknown };
    },
    exchange: MechanismExchange,
  ) => Promise<Refusal | EndpointResponse>;
  /** The names of the directories whose accounts `startSession` accepts. */
  readonly directories?: readonly string[];
  /** The URL at which the browser also logs out of the provider, for the session with this id. Must never reject. */
  readonly logoutUrl?: (id: string, request: RequestView) => Promise<string | undefined>;
}

export type IdentityEventName = 'login' | 'logout' | 'actAs' | 'stepUp';

/** The payload of the `login`, `logout`, `stepUp` and `actAs` events. `actAs` marks the start or end of an impersonation. */
export interface IdentityEvent {
  /** The user who logged in or out. For `actAs`, the principal from now on. */
  readonly principal: AuthenticatedPrincipal;
  /** The client's address, or null if it is not known. */
  readonly ip: string | null;
}

/** The payload of the `account` event: a change to the ways in which a user can log in. */
export interface AccountEvent {
  /** What has happened. */
  readonly change:
    | 'passwordChanged'
    | 'passwordReset'
    | 'resetLinkSent'
    | 'loginEnded'
    | 'otherLoginsEnded'
    | 'userAdded'
    | 'userRemoved'
    | 'userDisabled'
    | 'userEnabled'
    | 'rolesChanged'
    | 'emailChanged'
    | 'factorsCleared'
    | 'factorRemoved'
    | 'factorAdded'
    | 'recoveryCodesCreated'
    | 'recoveryCodeUsed';
  /** The user's name. */
  readonly user: string;
  /** The name of the mechanism, or `gatechain users` for a change by that command. */
  readonly via: string;
  /** The client's address, or null if it is not known. */
  readonly ip: string | null;
  /** For a change by the command, which a gate reports later: its time, in ISO 8601. */
  readonly at?: string;
  /** The kind of factor that was added or removed. */
  readonly factor?: string;
}

/** What a mechanism is given when it starts. */
export interface MechanismContext extends StoreContext {
  /** The policy's `basePath`, or the empty string. */
  readonly basePath: string;
  /** The policy's `pages` settings. */
  readonly pages: PagesConfig;
  /** The `type` of the policy's store, and whether the policy names it. */
  readonly storeType: { readonly name: string; readonly isDefault: boolean };
  /** The names of all directories of the policy. */
  readonly directoryNames: readonly string[];
  /** The names of the directories that some form with `secondFactors` lists. */
  readonly directoriesWithFactors: readonly string[];
  /** The names of all mechanisms of the policy. */
  readonly mechanismNames: readonly string[];
  /** The policy's `session` settings. */
  readonly session: SessionConfig;
  /**
   * Builds the principal for an accepted attempt, with `via`, the policy's `kind` and the implied roles. `actor` is the
   * name of a user who is impersonating this one.
   */
  principal(identity: Identity, actor?: string): AuthenticatedPrincipal;
  /** The policy's directory of this name. */
  directory(name: string): Promise<Directory>;
  /** Another mechanism that this one's configuration names. It is started if need be. */
  mechanism(name: string): Promise<MechanismTraits & RunningMechanism>;
  /** The mechanism of this name if it is running. Unlike `mechanism`, this starts nothing. */
  runningMechanism(name: string): RunningMechanism | undefined;
  /**
   * A store for counters: the policy's store if it is open, and else memory, so that counting alone creates no file.
   */
  counterStore(): Store;
  /** Sends an event to the listeners of `gate.on`. */
  emit(name: IdentityEventName, event: IdentityEvent): void;
  /** Logs a change to a user's account, and sends it to the listeners of `gate.on`. */
  emitAccountEvent(event: Omit<AccountEvent, 'via'>): void;
  /** Defers irreversible work until every part has started, so that it never runs for a policy that fails to load. */
  onceStarted(work: () => Promise<void>): void;
  /** Whether the policy would let an anonymous caller make this request. */
  allowsAnonymous(request: GateRequest): Promise<boolean>;
}

/** One `type` of mechanism: a way to authenticate callers. List it in `mechanisms/index.ts`. */
export interface MechanismType<Config> {
  /** Validates the mechanism's entry in the policy, including its `type` key. */
  readonly schema: z.ZodType<Config>;
  /** Must do no I/O and read no secret. `name` is the mechanism's name in the policy. */
  describe(config: Config, name: string, session: SessionConfig): MechanismTraits;
  /** Called when a policy is loaded, and again on each reload. A simple mechanism returns only its `Authenticate`. */
  start(config: Config, context: MechanismContext): Promise<Authenticate | RunningMechanism>;
}
