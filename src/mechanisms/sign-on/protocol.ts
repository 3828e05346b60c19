import type { Attempt } from '../../contracts/attempt.js';
import type { EndpointResponse, Refusal } from '../../contracts/decision.js';
import type { Identity } from '../../contracts/identity.js';
import type { MechanismExchange } from '../../contracts/mechanism.js';
import type { RequestView } from '../../contracts/request-view.js';
import type { Claims } from '../../policy/claim-path.js';
import { TEXTS } from '../../policy/page-texts.js';
import type { Authentication } from '../../policy/principal.js';
import type { StoredSession } from '../../session/sessions.js';
import type { MaybePromise } from '../../util/maybe-promise.js';
import { type ClaimMapping, grantsIn, nameIn, unverifiedNameReason } from '../shared/claims.js';
import type { LoginRequest, PendingLogin } from './pending-logins.js';

/**
 * The provider's response does not log anyone in. The message tells an administrator what to change; `detail` is shown
 * to the visitor.
 */
export class LoginFailedError extends Error {
  readonly detail: string | undefined;
  /** The state of the login, if a posted callback names one. */
  readonly state: string | undefined;

  constructor(reason: string, detail?: string, state?: string) {
    super(reason);
    this.detail = detail;
    this.state = state;
  }
}

export interface VerifiedLogin {
  readonly identity: Identity;
  /** What this answer of the provider says about the login. Nothing that is fetched later changes it. */
  readonly authentication?: Authentication | undefined;
  /** The requested and received `acr`, and the `amr`, as text for the log. */
  readonly factorClaims?: string | undefined;
  /** Stores protocol data, such as the provider's tokens, for the new session. */
  readonly saveSessionData?: ((sessionId: string) => Promise<void>) | undefined;
}

/** `user` is set if a refresh of the token has changed what the session knows of its user. */
export type RelayResult =
  | { readonly kind: 'relayed'; readonly token: string; readonly user?: Identity }
  | Exclude<Attempt, { kind: 'accepted' }>;

/**
 * The part of single sign-on that is specific to OAuth, CAS or SAML. Each method may throw a `LoginFailedError` or an
 * `UnavailableError`.
 */
export interface SignOnProtocol {
  /** The provider's URL to which the browser is redirected to log in. */
  loginUrl(pendingLogin: PendingLogin, callbackUrl: string, request: RequestView): MaybePromise<string>;
  /** Whether `loginUrl` lets the provider answer this step-up from its session, without a new login. Default: no. */
  mayReuseSession?: ((login: LoginRequest) => boolean) | undefined;
  /** Verifies the request with which the browser returns. Undefined if a probe found the visitor not logged in. */
  verifyCallback(
    pendingLogin: PendingLogin,
    callbackUrl: string,
    request: RequestView,
  ): Promise<VerifiedLogin | undefined>;
  /** Handles the provider's POST to the callback URL, which carries no cookies. */
  handlePost?(exchange: MechanismExchange, callbackUrl: string): Promise<Refusal | EndpointResponse>;
  /** The provider's access token to pass to the application, or a failed attempt. A `rejected` one ends the session. */
  relay?: ((stored: StoredSession, sessionId: string) => Promise<RelayResult>) | undefined;
  /** The reason why the policy, as it is now, does not accept a login with these claims. Asked for each request. */
  rejectionReason?: ((claims: Claims) => string | undefined) | undefined;
  /** The provider's logout URL. The provider then redirects the browser to `postLogoutUrl`. */
  logoutUrl?: ((sessionId: string, postLogoutUrl: string) => MaybePromise<string | undefined>) | undefined;
}

export function requireIdentity(
  claims: Readonly<Record<string, unknown>>,
  mapping: ClaimMapping & Required<Pick<ClaimMapping, 'name'>>,
): Identity {
  const name = nameIn(claims, mapping.name ?? []);
  if (name !== undefined) return { name, ...grantsIn(claims, { scopes: [], ...mapping }), claims };
  const unverified = unverifiedNameReason(claims, mapping.name);
  if (unverified) throw new LoginFailedError(unverified, TEXTS.addressUnverified);
  throw new LoginFailedError(
    `nothing names the user; set claims.name to one of ${Object.keys(claims).slice(0, 30).join(', ') || 'the attributes, once the provider sends some'}`,
  );
}
