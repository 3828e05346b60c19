import type { IncomingMessage, ServerResponse } from 'node:http';
import type * as z from 'zod';
import type { HeaderEdit } from '../http/response-headers.js';
import type { Matcher } from '../match/matcher.js';
import type { Principal } from '../policy/principal.js';
import type { MaybePromise } from '../util/maybe-promise.js';
import type { DecisionEvent, EndpointResponse, Refusal } from './decision.js';
import type { RequestView } from './request-view.js';
import type { StartContext } from './start-context.js';
import type { StoreContext } from './store.js';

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
  markUndecided(): boolean;
  /** Called once the response's status is known. `explain` never calls it. */
  whenDone(listener: (event: DecisionEvent) => void): void;
  /** Gives the status when the function has answered the request itself. Throws what it gives to `next`. */
  runMiddleware(middleware: Middleware, timeout: number): MaybePromise<number | undefined>;
}

/** Returns a refusal to stop the request. `explain` runs filters too, so effects belong in `whenDone`. */
export type RunFilter = (context: FilterContext) => MaybePromise<Refusal | EndpointResponse | undefined>;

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
  /** It counts requests, so a dry run leaves it out. */
  readonly counts?: boolean;
  /** A header with which an example request gets past the filter. */
  readonly requires?: { readonly name: string; readonly value: string };
}

/** A filter has `create`, or `start` if it counts or runs users' code: a dry run leaves that out. */
export interface FilterType<Config> {
  readonly schema: z.ZodType<Config>;
  /** Its phase, unless the policy says. */
  phase?(config: Config): FilterPlacement['phase'];
  describe?(config: Config): HeaderEffects;
  create?(config: Config, context: Pick<StartContext, 'name' | 'logger'>): RunFilter;
  start?(config: Config, context: StoreContext): Promise<RunFilter>;
}
