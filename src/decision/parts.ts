import type { IncomingMessage, ServerResponse } from 'node:http';
import type * as z from 'zod';
import type { Matcher } from '../match/matcher.js';
import type { RequestInfo } from '../match/request.js';
import type { AuthenticatedPrincipal, Principal } from '../policy/principal.js';
import type { Carrier } from './carriers.js';
import type { DecisionEvent, Refusal, Served } from './decision.js';
import type { Eventually } from './eventually.js';
import type { Identity } from './principal.js';
import type { RequestView } from './request-view.js';
import type { HeaderEdit } from './response-headers.js';

/** pino and `console` both fit. */
export interface Logger {
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
}

/** What every part is given when the gate starts. */
export interface StartContext {
  /** The part's name in the policy. */
  readonly name: string;
  readonly logger: Logger;
  /** Aborted when the gate closes. */
  readonly signal: AbortSignal;
  /** The module that a `module` key names, relative to the policy file. Its default export is a function. */
  importModule<Signature>(path: string): Promise<{ readonly default: Signature } & Readonly<Record<string, unknown>>>;
  /** Has `close` wait for this. What started last stops first. */
  onClose(stop: () => unknown): void;
}

/** What a mechanism or directory found. It never writes a response. */
export type Attempt<Caller = AuthenticatedPrincipal> =
  | { readonly kind: 'absent' }
  | { readonly kind: 'accepted'; readonly principal: Caller }
  | { readonly kind: 'rejected'; readonly reason: string }
  | { readonly kind: 'unavailable'; readonly cause: Error };

export const ABSENT: Attempt<never> = { kind: 'absent' };

export function rejected(reason: string): Attempt<never> {
  return { kind: 'rejected', reason };
}

export function unavailable(cause: unknown): Attempt<never> {
  return { kind: 'unavailable', cause: cause instanceof Error ? cause : new Error(String(cause)) };
}

/** A path on which a mechanism's flow depends. `check` proves that it can be reached. */
export interface Endpoint {
  readonly method: string;
  readonly path: string;
  /** For people: "callback", "login page". */
  readonly purpose: string;
  /** `application` is a page of the application's own, to which the mechanism sends the anonymous. */
  readonly servedBy: 'mechanism' | 'application';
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
  readonly endpoints?: readonly Endpoint[];
  /** Its `WWW-Authenticate` value on a 401. */
  readonly challenge?: (wasRejected: boolean) => string | undefined;
  /** Its `WWW-Authenticate` value on a 403 for want of scopes. */
  readonly scopeChallenge?: (scopes: readonly string[]) => string;
}

/** `credential` is what the first carrier present held, or the empty string for a mechanism without carriers. */
export type Authenticate = (credential: string, request: RequestInfo) => Eventually<Attempt>;

export interface MechanismContext extends StartContext {
  principal(identity: Identity): AuthenticatedPrincipal;
  directory(name: string): Promise<Directory>;
}

export interface MechanismType<Config> {
  readonly schema: z.ZodType<Config>;
  describe(config: Config, name: string): MechanismTraits;
  start(config: Config, context: MechanismContext): Promise<Authenticate>;
}

export interface Login {
  readonly username: string;
  readonly password: string;
}

/** Checks a password. It must take as long for an unknown user as for a wrong password. */
export type Directory = (login: Login) => Eventually<Attempt<Identity>>;

export interface DirectoryType<Config> {
  readonly schema: z.ZodType<Config>;
  start(config: Config, context: StartContext): Promise<Directory>;
}

/** A Connect-style function. A method's type, so that one written for Express's richer objects fits. */
export type Middleware = {
  use(req: IncomingMessage, res: ServerResponse, next: (error?: unknown) => void): unknown;
}['use'];

export interface FilterContext {
  readonly request: RequestView;
  /** Anonymous in the `before` phase. */
  readonly principal: Principal;
  editResponse(edits: readonly HeaderEdit[]): void;
  /** In a dry run, makes the outcome `depends` and returns true. For a real request it returns false. */
  cannotTell(): boolean;
  /** Called once the response's status is known. `explain` never calls it. */
  whenDone(listener: (event: DecisionEvent) => void): void;
  /** Gives the status when the function has answered the request itself. Throws what it gives to `next`. */
  runMiddleware(middleware: Middleware, timeout: number): Eventually<number | undefined>;
}

/** Returns a refusal to stop the request. `explain` runs filters too, so effects belong in `whenDone`. */
export type RunFilter = (context: FilterContext) => Eventually<Refusal | Served | undefined>;

export interface FilterPlacement {
  readonly only?: Matcher;
  readonly except?: Matcher;
  readonly phase?: 'before' | 'after' | undefined;
}

/** What the analysis must know of a filter's dealings with request headers. Names are in lower case. */
export interface HeaderEffects {
  /** Undefined removes the header. */
  readonly sets?: ReadonlyMap<string, string | undefined>;
  /** It runs users' code, which may change any header. */
  readonly opaque?: boolean;
  /** A header with which an example request gets past the filter. */
  readonly requires?: { readonly name: string; readonly value: string };
}

/** A filter has `create`, or `start` if it runs users' code: a dry run leaves that out. */
export interface FilterType<Config> {
  readonly schema: z.ZodType<Config>;
  describe?(config: Config): HeaderEffects;
  create?(config: Config, context: Pick<StartContext, 'name' | 'logger'>): RunFilter;
  start?(config: Config, context: StartContext): Promise<RunFilter>;
}
