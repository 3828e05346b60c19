import type * as z from 'zod';
import type { HeaderEdit } from '../http/response-headers.js';
import type { RequestInfo } from '../match/request.js';
import type { AuthenticatedPrincipal } from '../policy/principal.js';
import type { Access } from '../policy/schema/access.js';
import type { SessionConfig } from '../policy/schema/session.js';
import type { Eventually } from '../util/maybe-promise.js';
import type { Carrier } from './credential-sources.js';
import type { Refusal, Served } from './decision.js';
import type { Identity } from './identity.js';
import type { GateRequest, RequestView } from './request-view.js';
import type { Store } from './store.js';

/** pino and `console` both fit. */
export interface Logger {
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
  /** Gets the requests that are allowed, while `isLevelEnabled('debug')` holds. */
  debug?(fields: object, message: string): void;
  isLevelEnabled?(level: 'debug'): boolean;
}

/** What every part is given when the gate starts. */
export interface StartContext {
  /** The part's name in the policy. */
  readonly name: string;
  readonly logger: Logger;
  /** Aborted when the part is closed. */
  readonly signal: AbortSignal;
  /** The module that a `module` key names, relative to the policy file. Its default export is a function. */
  importModule<Signature>(path: string): Promise<{ readonly default: Signature } & Readonly<Record<string, unknown>>>;
  /** A file's path, relative to the policy file. */
  resolve(path: string): string;
  /** Has `close` wait for this. What started last stops first. */
  onClose(stop: () => unknown): void;
  /** Opens something once for all the policies that ask for it with an equal `key`, so that it outlasts a reload. */
  keep<Value>(key: readonly unknown[], open: (context: StartContext) => Eventually<Value>): Promise<Value>;
}

/** What a mechanism or directory found. It never writes a response. */
export type Attempt<Caller = AuthenticatedPrincipal> =
  | { readonly kind: 'absent' }
  /** `origin` is JSON for the mechanism's `recheck`. `relay` is a bearer token for the application. */
  | {
      readonly kind: 'accepted';
      readonly principal: Caller;
      readonly origin?: unknown;
      readonly relay?: string | undefined;
    }
  /** `retryAfter`, in seconds, says that the credential was not even tried. */
  | { readonly kind: 'rejected'; readonly reason: string; readonly retryAfter?: number }
  | { readonly kind: 'unavailable'; readonly cause: Error };

export const ABSENT: Attempt<never> = { kind: 'absent' };

export function rejected(reason: string): Attempt<never> {
  return { kind: 'rejected', reason };
}

export function unavailable(cause: unknown): Attempt<never> {
  return { kind: 'unavailable', cause: cause instanceof Error ? cause : new Error(String(cause)) };
}

/** Thrown when something that a part depends on is down. The request gets 503, not 500. */
export class Outage extends Error {}

/** Makes an `Outage` the answer *unavailable*, so that public routes stay up. */
export function orOutage(attempt: () => Eventually<Attempt>): Eventually<Attempt> {
  const failed = (error: unknown): Attempt => {
    if (error instanceof Outage) return unavailable(error);
    throw error;
  };
  try {
    const result = attempt();
    return result instanceof Promise ? result.catch(failed) : result;
  } catch (error) {
    return failed(error);
  }
}

/** A path on which a mechanism's flow depends. `check` proves that it can be reached. */
export interface Endpoint {
  readonly method: string;
  readonly path: string;
  /** For people: "callback", "login page". */
  readonly purpose: string;
  /** `application` is a page of the application's own, to which the mechanism sends the anonymous. */
  readonly servedBy: 'mechanism' | 'application';
  /** Set when any mechanism that has this path would do the same there. */
  readonly isShared?: boolean;
  /** Set when it is no fault if no chain of the mechanism takes it. */
  readonly isOptional?: boolean;
  /** Set for the page that offers a chain's providers, which is there only if it has several and no form. */
  readonly offersChoice?: boolean;
  /** Set when it neither reads nor sets a cookie, or has a check of its own. */
  readonly skipsCsrf?: boolean;
  /** Of its usual answer, for `explain`. By default 200. */
  readonly status?: number;
  /** Whom it serves, among the mechanism's own callers. Without it, anyone. The mechanism enforces it; this is for the proofs. */
  readonly access?: Access;
  /** The users whom a caller can become here. */
  readonly targets?: Access;
  /** Set when it gives a caller an identity that they had no credential for. */
  readonly grantsAccess?: boolean;
}

export interface Redirect {
  readonly location: string;
  readonly headers: readonly HeaderEdit[];
}

/** A way to log in elsewhere, as a login page offers it. */
export interface Provider {
  readonly label: string;
  readonly path: string;
}

/** What is known of a mechanism without starting it, and so without its secrets. */
export interface MechanismTraits {
  /** Where its credential travels. With none, it is asked about every request. */
  readonly carriers: readonly Carrier[];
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
  readonly provider?: Provider;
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
export type Body = { readonly bytes: Buffer; readonly isWhole: boolean } | { readonly parsed: unknown };

/** What a mechanism may know of a request, and do to it. */
export interface MechanismExchange {
  readonly request: RequestView;
  editResponse(edits: readonly HeaderEdit[]): void;
  /** Gives more than `limit` bytes only if it has them anyway. The application can still read the whole body. */
  peekBody(limit: number): Eventually<Body>;
  /** Whether the chain asks for a synchronizer token. */
  readonly needsToken: boolean;
  readonly input: Pick<GateRequest, 'certificate' | 'rawHeaders'>;
  /** Those of the chain. */
  readonly providers: readonly Provider[];
  /** The chain's check by origin, for an endpoint that skips it but meets a credential which browsers send by themselves. */
  csrfFault(): Refusal | undefined;
  /** Strikes the request's credentials from a text. */
  redact(text: string): string;
}

/** `credential` is what the first carrier present held, or the empty string for a mechanism without carriers. */
export type Authenticate = (
  credential: string,
  request: RequestInfo,
  exchange: MechanismExchange,
) => Eventually<Attempt>;

/** Answers a request for one of the mechanism's endpoints. */
export type Serve = (endpoint: Endpoint, exchange: MechanismExchange) => Promise<Refusal | Served>;

/** A mechanism that has been started. */
export interface MechanismCode {
  readonly authenticate: Authenticate;
  readonly serve?: Serve;
  /** Whom an accepted credential stands for now, without the credential. Undefined once it would be rejected. */
  readonly recheck?: (origin: unknown, isFresh: boolean) => Eventually<Identity | undefined>;
  /** Logs a browser in for a user of one of these `directories`, whom another mechanism has vouched for. */
  readonly startSession?: (
    account: Account,
    entrance: {
      readonly next: string | undefined;
      readonly parent: { readonly via: string; readonly origin: unknown };
    },
    exchange: MechanismExchange,
  ) => Promise<Refusal | Served>;
  readonly directories?: readonly string[];
  /** Where the browser must go to end the session with this id at its provider too. It never rejects. */
  readonly logoutUrl?: (id: string, request: RequestView) => Promise<string | undefined>;
}

/** A login, a logout, or the start or end of acting as another user. */
export interface IdentityEvent {
  readonly principal: AuthenticatedPrincipal;
  readonly ip: string | null;
}

export interface StoreContext extends StartContext {
  /** The policy's store, which is opened when it is first asked for. */
  store(): Promise<Store>;
}

export interface MechanismContext extends StoreContext {
  readonly session: SessionConfig;
  principal(identity: Identity, actor?: string): AuthenticatedPrincipal;
  directory(name: string): Promise<Directory>;
  /** Another mechanism, which this one names. */
  mechanism(name: string): Promise<MechanismTraits & MechanismCode>;
  /** Any mechanism that is running. */
  started(name: string): MechanismCode | undefined;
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
  start(config: Config, context: MechanismContext): Promise<Authenticate | MechanismCode>;
}

export interface Login {
  readonly username: string;
  readonly password: string;
  /** A form's `extraFields`. */
  readonly fields?: Readonly<Record<string, string>>;
}

export interface User extends Identity {
  /** Changes with the password. A session lasts only while it stays the same. */
  readonly version?: string | undefined;
}

/** A user as a login keeps them. It is stored: see docs/store.md. */
export interface Account {
  readonly directory: string;
  readonly user: User;
}

export interface Directory {
  /** Checks a password. It must take as long for an unknown user as for a wrong password. */
  verify(login: Login): Eventually<Attempt<User>>;
  /** The user as they are now, unless disabled or removed. `known` is what an earlier answer said. `isFresh` rules a cache out. */
  readonly find?: ((known: User, isFresh?: boolean) => Eventually<User | undefined>) | undefined;
  /** Whether the name, or one that differs only in case or form, is in use, if only by a disabled user. By default `find` tells. */
  readonly has?: (name: string) => Eventually<boolean>;
  /** All who may log in, where the policy itself lists them. */
  readonly names?: readonly string[];
  /** Undefined when the name is taken. */
  readonly add?: (login: Login, roles: readonly string[]) => Promise<User | undefined>;
}

export interface DirectoryType<Config> {
  readonly schema: z.ZodType<Config>;
  start(config: Config, context: StoreContext): Promise<Directory>;
}

export interface StoreType<Config> {
  readonly schema: z.ZodType<Config>;
  /** Relative paths start at `folder`. Throws a `Mistake` for a store that cannot be used. */
  open(config: Config, context: { readonly folder: string; readonly logger: Logger }): Promise<Store>;
}

export interface ListType<Config> {
  readonly schema: z.ZodType<Config>;
  /** The milliseconds between two loads, unless the policy says. */
  readonly refresh: number;
  /** Gives the function that loads: its text or its entries. `store` is there for a list of that type. */
  open(config: Config, context: StartContext, store: Store | undefined): Eventually<() => unknown>;
}
