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

/**
 * Connect-style middleware. Declared as a method, whose parameters TypeScript compares bivariantly, so that a function
 * written for Express's request and response types fits too.
 */
export type Middleware = {
  use(req: IncomingMessage, res: ServerResponse, next: (error?: unknown) => void): unknown;
}['use'];

/** A filter's access to one request. */
export interface FilterContext {
  /** The request. Later steps and the application see the filter's edits to it. */
  readonly request: RequestView;
  /** The caller. Always anonymous in the `before` phase. */
  readonly principal: Principal;
  /** Adds header edits to the response, whether the gate or the application sends it. */
  editResponse(edits: readonly HeaderEdit[]): void;
  /**
   * For a filter that cannot know its result in a dry run (`explain`, the analysis). There, this makes the outcome
   * `depends` and returns true. For a real request it does nothing and returns false.
   */
  markUndecided(): boolean;
  /** Registers a listener to be called once the response's status is known. A dry run never calls it. */
  whenDone(listener: (event: DecisionEvent) => void): void;
  /**
   * Runs middleware on Node's request and response, for at most `timeout` milliseconds. Returns the status if the
   * middleware responded, and undefined if it called `next()`. Throws the error that it passed to `next`.
   */
  runMiddleware(middleware: Middleware, timeout: number): MaybePromise<number | undefined>;
}

/**
 * Filters one request. Returns undefined to let it go on, or a refusal or response to stop it. Dry runs call filters
 * too, so side effects belong in `whenDone`.
 */
export type RunFilter = (context: FilterContext) => MaybePromise<Refusal | EndpointResponse | undefined>;

/** The policy keys, common to all filters, that say when a filter runs. */
export interface FilterPlacement {
  /** Run only for requests that match. Default: every request of the chain. */
  readonly only?: Matcher;
  /** Skip requests that match. */
  readonly except?: Matcher;
  /** `before` authentication (the default), or `after` authorization. */
  readonly phase?: 'before' | 'after' | undefined;
}

/** What the analysis and dry runs must know about a filter without running it. Header names are in lower case. */
export interface HeaderEffects {
  /** The request headers that the filter sets. A value of undefined means that it removes the header. */
  readonly sets?: ReadonlyMap<string, string | undefined>;
  /** Set if the filter runs users' code, which may change any header. A dry run skips the filter. */
  readonly opaque?: boolean;
  /** Set if the filter counts requests, as a rate limit does. A dry run skips the filter. */
  readonly counts?: boolean;
  /** A header that the filter demands, with a value that lets the analysis's example requests pass. */
  readonly requires?: { readonly name: string; readonly value: string };
}

/** One `type` of filter, with either `create` or `start`. List it in `filters/index.ts`. */
export interface FilterType<Config> {
  /** Validates the filter's entry in the policy, including its `type` key. */
  readonly schema: z.ZodType<Config>;
  /** The phase to use if the policy names none. Default: `before`. */
  phase?(config: Config): FilterPlacement['phase'];
  /** Needed if the filter sets or requires a request header, counts requests, or runs users' code. */
  describe?(config: Config): HeaderEffects;
  /** Builds a filter that needs no I/O to set up. Dry runs use it too. */
  create?(config: Config, context: Pick<StartContext, 'name' | 'logger'>): RunFilter;
  /** Builds a filter that needs secrets, a store or users' code. Commands that only analyse a policy never call it. */
  start?(config: Config, context: StoreContext): Promise<RunFilter>;
}
