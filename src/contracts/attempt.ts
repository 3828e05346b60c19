import type { AuthenticatedPrincipal } from '../policy/principal.js';
import type { MaybePromise } from '../util/maybe-promise.js';
import { UnavailableError } from '../util/unavailable-error.js';

/**
 * The result of checking a credential. A mechanism or directory returns one and never writes a response: the rule
 * decides what a failure means for the request.
 */
export type Attempt<Subject = AuthenticatedPrincipal> =
  /** The request has no credential for this mechanism. */
  | { readonly kind: 'absent' }
  /** The credential is valid. No later mechanism is asked. */
  | {
      readonly kind: 'accepted';
      /** The caller: a principal from a mechanism, a `User` from a directory. */
      readonly principal: Subject;
      /** A JSON value by which the mechanism's `recheck` can look the caller up again, without the credential. */
      readonly origin?: unknown;
      /** A token that the gate sends on to the application as `Authorization: Bearer`. */
      readonly relay?: string | undefined;
    }
  /** The credential is wrong or expired. The chain's next mechanism is still asked. */
  | {
      readonly kind: 'rejected';
      /** Why, for the log. The client never sees it. */
      readonly reason: string;
      /** Seconds to wait. Set when the caller is throttled, so the credential was not checked at all. */
      readonly retryAfter?: number;
    }
  /** A service that the check needs is down. A request that needs a login then gets 503, not 401. */
  | {
      readonly kind: 'unavailable';
      /** The failure, for the log. */
      readonly cause: Error;
    };

export const ABSENT: Attempt<never> = { kind: 'absent' };

export function rejected(reason: string): Attempt<never> {
  return { kind: 'rejected', reason };
}

export function unavailable(cause: unknown): Attempt<never> {
  return { kind: 'unavailable', cause: cause instanceof Error ? cause : new Error(String(cause)) };
}

/** Turns a thrown `UnavailableError` into an `unavailable` attempt, so that public routes stay up. */
export function catchUnavailable(attempt: () => MaybePromise<Attempt>): MaybePromise<Attempt> {
  const onError = (error: unknown): Attempt => {
    if (error instanceof UnavailableError) return unavailable(error);
    throw error;
  };
  try {
    const result = attempt();
    return result instanceof Promise ? result.catch(onError) : result;
  } catch (error) {
    return onError(error);
  }
}
