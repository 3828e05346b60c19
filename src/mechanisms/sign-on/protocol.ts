import type { Attempt } from '../../contracts/attempt.js';
import type { EndpointResponse, Refusal } from '../../contracts/decision.js';
import type { Identity } from '../../contracts/identity.js';
import type { MechanismExchange } from '../../contracts/mechanism.js';
import type { RequestView } from '../../contracts/request-view.js';
import type { StoredSession } from '../../session/sessions.js';
import type { MaybePromise } from '../../util/maybe-promise.js';
import { type ClaimMapping, grantsIn, nameIn } from '../shared/claims.js';
import type { PendingLogin } from './attempts.js';

/** The provider's answer is no login. The message tells an administrator what to change, and `detail` is for the visitor. */
export class LoginFailedError extends Error {
  readonly detail: string | undefined;

  constructor(reason: string, detail?: string) {
    super(reason);
    this.detail = detail;
  }
}

export interface VerifiedLogin {
  readonly identity: Identity;
  /** Stores what goes with the session that has this id. */
  readonly saveSessionData?: ((sessionId: string) => Promise<void>) | undefined;
}

/** What differs between the kinds of single sign-on. Each call may throw a `LoginFailure` or an `UnavailableError`. */
export interface Protocol {
  /** Where the browser is sent. */
  loginUrl(pendingLogin: PendingLogin, callbackUrl: string): MaybePromise<string>;
  /** Undefined when a probe has found nobody. */
  verifyCallback(
    pendingLogin: PendingLogin,
    callbackUrl: string,
    request: RequestView,
  ): Promise<VerifiedLogin | undefined>;
  /** Answers the provider's POST to the callback, which brings no cookie. */
  handlePost?(exchange: MechanismExchange, callbackUrl: string): Promise<Refusal | EndpointResponse>;
  /** The provider's access token for a session, or why the session must end. */
  relay?:
    | ((stored: StoredSession, sessionId: string) => Promise<string | Exclude<Attempt, { kind: 'accepted' }>>)
    | undefined;
  /** `back` is where the provider should send the browser afterwards. */
  logoutUrl?: ((sessionId: string, postLogoutUrl: string) => MaybePromise<string | undefined>) | undefined;
}

export function requireIdentity(
  claims: Readonly<Record<string, unknown>>,
  mapping: ClaimMapping & Required<Pick<ClaimMapping, 'name'>>,
): Identity {
  const name = nameIn(claims, mapping.name ?? []);
  if (name !== undefined) return { name, ...grantsIn(claims, { scopes: [], ...mapping }), claims };
  throw new LoginFailedError(
    `nothing names the user; set claims.name to one of ${Object.keys(claims).slice(0, 30).join(', ') || 'the attributes, once the provider sends some'}`,
  );
}

/** Loads when first needed, so that a provider which is down stops no start. What it had serves on through an outage. */
export function cachedLoader<Value>(load: () => Promise<Value>, maxAgeMs = 3_600_000): () => Promise<Value> {
  let [lastGood, current, reloadAt]: [Promise<Value> | undefined, Promise<Value> | undefined, number] = [
    undefined,
    undefined,
    0,
  ];
  return () => {
    if (current && Date.now() < reloadAt) return current;
    const loading = load();
    reloadAt = Number.POSITIVE_INFINITY;
    current = loading.then(
      (value) => {
        [lastGood, reloadAt] = [loading, Date.now() + maxAgeMs];
        return value;
      },
      (error: unknown) => {
        reloadAt = Date.now() + (lastGood ? 60_000 : 1000);
        return lastGood ?? Promise.reject(error);
      },
    );
    return current;
  };
}
