import type * as z from 'zod';
import type { HeaderEdit } from '../http/response-headers.js';
import type { RequestInfo } from '../match/request.js';
import type { AuthenticatedPrincipal } from '../policy/principal.js';
import type { SessionConfig } from '../policy/schema/session.js';
import type { MaybePromise } from '../util/maybe-promise.js';
import type { Attempt } from './attempt.js';
import type { CredentialSource } from './credential-sources.js';
import type { EndpointResponse, Refusal } from './decision.js';
import type { Account, Directory } from './directory.js';
import type { Endpoint } from './endpoint.js';
import type { Identity } from './identity.js';
import type { GateRequest, RequestView } from './request-view.js';
import type { Store, StoreContext } from './store.js';

export interface Redirect {
  readonly location: string;
  readonly headers: readonly HeaderEdit[];
}

/** A way to log in elsewhere, as a login page offers it. */
export interface LoginProvider {
  readonly label: string;
  readonly path: string;
}

/** What is known of a mechanism without starting it, and so without its secrets. */
export interface MechanismTraits {
  /** Where its credential travels. With none, it is asked about every request. */
  readonly credentialSources: readonly CredentialSource[];
  /** Whether browsers send the credential by themselves, whatever the carrier. Such requests are checked for CSRF. */
  readonly ambient?: boolean;
  /** Whether the credential is withheld from the application even when it is accepted. */
  readonly secret?: boolean;
  /** The kind that its callers have unless the credential says otherwise. */
  readonly kind?: 'user' | 'client' | undefined;
  /** Whether its logins last in a session, which travels as the policy's `session` says. */
  readonly hasSessions?: boolean;
  readonly endpoints?: readonly Endpoint[];
  /** Where a person who must log in is sent. `isAlone` is false when the chain has other ways to log in. */
  readonly redirect?: (request: RequestView, isAlone: boolean) => Redirect;
  /** Where a person who need not log in is sent, to see whether they are known elsewhere. */
  readonly probe?: ((request: RequestView) => Redirect | undefined) | undefined;
  /** Set for single sign-on. */
  readonly provider?: LoginProvider;
  /** Whether it believes what the socket's peer says, which no proxy's check can show. */
  readonly trustsPeer?: boolean;
  /** Set in a test gate, whose callers have no CSRF token. */
  readonly isStandIn?: boolean;
  /** Its `WWW-Authenticate` value on a 401. */
  readonly challenge?: (wasRejected: boolean) => string | undefined;
  /** Its `WWW-Authenticate` value on a 403 for want of scopes. */
  readonly scopeChallenge?: (scopes: readonly string[]) => string;
}

/** The start of a request's body, or all of it. `parsed` is what a parser before the gate has made of it. */
export type PeekedBody = { readonly bytes: Buffer; readonly isWhole: boolean } | { readonly parsed: unknown };

/** What a mechanism may know of a request, and do to it. */
export interface MechanismExchange {
  readonly request: RequestView;
  editResponse(edits: readonly HeaderEdit[]): void;
  /** Gives more than `limit` bytes only if it has them anyway. The application can still read the whole body. */
  peekBody(limit: number): MaybePromise<PeekedBody>;
  /** Whether the chain asks for a synchronizer token. */
  readonly needsToken: boolean;
  readonly input: Pick<GateRequest, 'certificate' | 'rawHeaders'>;
  /** Those of the chain. */
  readonly providers: readonly LoginProvider[];
  /** The chain's check by origin, for an endpoint that skips it but meets a credential which browsers send by themselves. */
  checkCsrf(): Refusal | undefined;
  /** Strikes the request's credentials from a text. */
  redact(text: string): string;
}

/** `credential` is what the first carrier present held, or the empty string for a mechanism without carriers. */
export type Authenticate = (
  credential: string,
  request: RequestInfo,
  exchange: MechanismExchange,
) => MaybePromise<Attempt>;

/** Answers a request for one of the mechanism's endpoints. */
export type ServeEndpoint = (endpoint: Endpoint, exchange: MechanismExchange) => Promise<Refusal | EndpointResponse>;

/** A mechanism that has been started. */
export interface RunningMechanism {
  readonly authenticate: Authenticate;
  readonly serve?: ServeEndpoint;
  /** Whom an accepted credential stands for now, without the credential. Undefined once it would be rejected. */
  readonly recheck?: (origin: unknown, isFresh: boolean) => MaybePromise<Identity | undefined>;
  /** Logs a browser in for a user of one of these `directories`, whom another mechanism has vouched for. */
  readonly startSession?: (
    account: Account,
    entrance: {
      readonly next: string | undefined;
      readonly parent: { readonly via: string; readonly origin: unknown };
    },
    exchange: MechanismExchange,
  ) => Promise<Refusal | EndpointResponse>;
  readonly directories?: readonly string[];
  /** Where the browser must go to end the session with this id at its provider too. It never rejects. */
  readonly logoutUrl?: (id: string, request: RequestView) => Promise<string | undefined>;
}

/** A login, a logout, or the start or end of acting as another user. */
export interface IdentityEvent {
  readonly principal: AuthenticatedPrincipal;
  readonly ip: string | null;
}

export interface MechanismContext extends StoreContext {
  readonly session: SessionConfig;
  principal(identity: Identity, actor?: string): AuthenticatedPrincipal;
  directory(name: string): Promise<Directory>;
  /** Another mechanism, which this one names. */
  mechanism(name: string): Promise<MechanismTraits & RunningMechanism>;
  /** Any mechanism that is running. */
  started(name: string): RunningMechanism | undefined;
  /** The store if the policy has or needs one, and else memory: counting alone is no reason to make a file. */
  counters(): Store;
  emit(name: 'login' | 'logout' | 'actAs', event: IdentityEvent): void;
  /** For what cannot be undone: it is done once every part has started, so never for a policy that is refused. */
  onceStarted(work: () => Promise<void>): void;
  /** Whether the anonymous would get in. */
  isOpen(request: GateRequest): Promise<boolean>;
}

export interface MechanismType<Config> {
  readonly schema: z.ZodType<Config>;
  describe(config: Config, name: string, session: SessionConfig): MechanismTraits;
  start(config: Config, context: MechanismContext): Promise<Authenticate | RunningMechanism>;
}
