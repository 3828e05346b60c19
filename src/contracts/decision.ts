import type { HeaderEdit } from '../http/response-headers.js';
import type { RequestInfo } from '../match/request.js';
import type { Principal } from '../policy/principal.js';
import type { RefusalCode } from '../policy/refusal-codes.js';
import type { CustomResponse } from '../policy/schema/chain.js';

/** Why a request goes no further. A refusal is a value, not an exception. */
export interface Refusal {
  readonly code: RefusalCode;
  /** For logs and `explain`. The caller never sees it. */
  readonly reason: string;
  /** Tells the caller more than the code's usual sentence. */
  readonly detail?: string;
  readonly headers?: readonly HeaderEdit[];
  /** Where code threw. */
  readonly stack?: string | undefined;
  /** What is sent in place of the usual problem, whatever the chain's `errors` say. */
  readonly response?: CustomResponse;
}

/** The gate has answered a request that was meant for it. */
export interface EndpointResponse {
  readonly status: number;
  readonly what: string;
  readonly headers?: readonly HeaderEdit[];
  readonly body?: string;
}

/** Where in the policy a request was decided. */
export interface DecisionOrigin {
  readonly chain: string | null;
  /** The rule's index in its chain, from 0. */
  readonly rule: number | null;
  /** `file:line` of the rule, or else of the chain or the `ignore` entry. */
  readonly source: string | null;
  readonly principal: Principal;
}

/** The request may go on to the application. */
export interface Pass extends DecisionOrigin {
  readonly outcome: 'allow' | 'ignore';
  readonly status: null;
  readonly code: null;
  /** What the application must be given: its `url` and `headers` lack what the gate has removed. */
  readonly request: RequestInfo & { readonly url: string };
  /** To apply to the application's response. */
  readonly responseHeaders: readonly HeaderEdit[];
  /** When set, the host calls it as the response ends. */
  readonly done: ((status: number) => void) | undefined;
}

/** A complete response. */
export interface HttpResponse {
  readonly status: number;
  readonly headers: Readonly<Record<string, string | string[]>>;
  /** Headers to take off the response if the host has already set them. */
  readonly withoutHeaders: readonly string[];
  readonly body: string;
}

/** The gate answers the request itself. */
export interface Answer extends DecisionOrigin, HttpResponse {
  readonly outcome: 'challenge' | 'deny' | 'invalid' | 'endpoint';
  /** Null when the answer is no refusal, as for a CORS preflight. */
  readonly code: RefusalCode | null;
  readonly reason: string;
}

export type Decision = Pass | Answer;

/** A credential that a mechanism saw and did not accept. */
export interface FailedAttempt {
  readonly mechanism: string;
  readonly kind: 'rejected' | 'unavailable';
  readonly reason: string;
  /** Seconds, when too many attempts have failed. */
  readonly retryAfter?: number;
}

/** A decision as listeners and logs get it: without headers or query, and so without credentials. */
export interface DecisionEvent extends DecisionOrigin {
  readonly outcome: Decision['outcome'];
  readonly status: number | null;
  readonly code: RefusalCode | null;
  readonly reason: string | null;
  readonly method: string;
  readonly path: string;
  readonly ip: string | null;
  readonly requestId: string;
  readonly failures: readonly FailedAttempt[];
}
