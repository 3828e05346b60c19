/** A caller who has not proved an identity. */
export interface AnonymousPrincipal {
  readonly anonymous: true;
  readonly roles: readonly string[];
  readonly authorities: readonly string[];
  readonly scopes: readonly string[];
  readonly name?: undefined;
  readonly kind?: undefined;
  readonly via?: undefined;
  readonly claims?: undefined;
  readonly remembered?: undefined;
  readonly actor?: undefined;
}

export interface AuthenticatedPrincipal {
  readonly anonymous: false;
  readonly name: string;
  /** `client` is a machine acting for no user. */
  readonly kind: 'user' | 'client';
  /** The name of the mechanism that accepted the caller. */
  readonly via: string;
  /** With the roles that `roleHierarchy` implies. */
  readonly roles: readonly string[];
  readonly authorities: readonly string[];
  readonly scopes: readonly string[];
  readonly claims: Readonly<Record<string, unknown>>;
  /** Logged in by remember-me. */
  readonly remembered: boolean;
  /** The name of who is really there, while they act as this user. */
  readonly actor?: string;
}

/** Who is calling. Always present, and frozen all the way down. */
export type Principal = AnonymousPrincipal | AuthenticatedPrincipal;
