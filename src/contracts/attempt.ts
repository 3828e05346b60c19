import type { AuthenticatedPrincipal } from '../policy/principal.js';
import type { MaybePromise } from '../util/maybe-promise.js';
import { UnavailableError } from '../util/unavailable-error.js';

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

/** Makes an `UnavailableError` the answer *unavailable*, so that public routes stay up. */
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
