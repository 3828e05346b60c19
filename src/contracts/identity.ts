import type {
  AnonymousPrincipal,
  AuthenticatedPrincipal,
  Authentication,
  Incompleteness,
} from '../policy/principal.js';
import type { ImpliedRoles } from '../policy/role-hierarchy.js';
import { type OneOrMany, toArray } from '../util/one-or-many.js';

/** What a mechanism or directory knows about a caller. The gate makes a frozen `Principal` from it. */
export interface Identity {
  /** The user name or client id. Must not be empty. */
  readonly name: string;
  /** `client` for a machine that acts for no user. Default: `user`. */
  readonly kind?: 'user' | 'client' | undefined;
  /** Tested by `role` and `anyRole`. The gate adds the roles that `roleHierarchy` implies. Default: none. */
  readonly roles?: OneOrMany<string> | undefined;
  /** Tested by `authority` and `anyAuthority`. Default: none. */
  readonly authorities?: OneOrMany<string> | undefined;
  /** OAuth scopes, tested by `scope` and `anyScope`. Default: none. */
  readonly scopes?: OneOrMany<string> | undefined;
  /** Any other data about the caller, copied to `principal.claims`. Default: none. */
  readonly claims?: Readonly<Record<string, unknown>> | undefined;
  /** True for a remember-me login, which does not satisfy `fullyAuthenticated`. Default: false. */
  readonly remembered?: boolean | undefined;
  /** Set it if some roles or claims could not be read, so that `not` and `when` do not take them for absent. */
  readonly incomplete?: Incompleteness | undefined;
  /** How and when the caller logged in. Default: with one factor, at a time that is not known. A directory cannot set it. */
  readonly authentication?: { readonly [Key in keyof Authentication]?: Authentication[Key] | undefined } | undefined;
}

/** What a mechanism can prove beyond who the caller is. The analysis relies on it, so no principal gets more. */
export interface AuthenticationAbilities {
  /** Whether some of its callers satisfy `factors: 2`. */
  readonly provesTwoFactors?: boolean | undefined;
  /** Whether some of its callers satisfy `loggedInWithin`. */
  readonly provesLoginTime?: boolean | undefined;
}

export const PROVES_BOTH: AuthenticationAbilities = { provesTwoFactors: true, provesLoginTime: true };

const NONE: readonly string[] = Object.freeze([]);
const NO_CLAIMS = Object.freeze({});
// For a list this short, `indexOf` removes duplicates faster than a `Set` does.
const MAX_NAMES_WITHOUT_SET = 16;
const MAX_CLAIM_DEPTH = 32;

export const ANONYMOUS: AnonymousPrincipal = Object.freeze({
  anonymous: true,
  roles: NONE,
  authorities: NONE,
  scopes: NONE,
});

/**
 * Builds a deeply frozen principal, since principals are shared between requests. `actor` is the name of a user
 * who is impersonating this one.
 */
export function createPrincipal(
  identity: Identity,
  mechanism: AuthenticationAbilities & { readonly name: string },
  impliedRoles: ImpliedRoles,
  actor?: string,
): AuthenticatedPrincipal {
  if (typeof identity?.name !== 'string' || identity.name === '') throw new TypeError('an identity needs a `name`');
  const roles = toArray(identity.roles);
  const principal: { -readonly [Key in keyof AuthenticatedPrincipal]: AuthenticatedPrincipal[Key] } = {
    anonymous: false,
    name: identity.name,
    kind: identity.kind === 'client' ? 'client' : 'user',
    via: mechanism.name,
    roles: frozenNames(
      impliedRoles.size === 0 ? roles : [...roles, ...roles.flatMap((role) => [...(impliedRoles.get(role) ?? [])])],
    ),
    authorities: frozenNames(toArray(identity.authorities)),
    scopes: frozenNames(toArray(identity.scopes)),
    claims: identity.claims ? frozenRecord(identity.claims, 0) : NO_CLAIMS,
    remembered: identity.remembered === true,
  };
  const { incomplete } = identity;
  // Neither a remember-me cookie nor acting as a user is a login of that user.
  const authentication =
    identity.authentication && actor === undefined && !principal.remembered
      ? frozenAuthentication(identity.authentication, mechanism)
      : undefined;
  // Not a spread: V8 makes a new hidden class each time that it extends or freezes the result of one.
  if (actor !== undefined) principal.actor = actor;
  if (incomplete) principal.incomplete = frozenIncompleteness(incomplete);
  if (authentication) principal.authentication = authentication;
  return Object.freeze(principal);
}

/** A user's own record may have an unrelated field of this name, so anything of another shape is left out. */
function frozenAuthentication(
  { methods, factors, time }: NonNullable<Identity['authentication']>,
  { provesTwoFactors, provesLoginTime }: AuthenticationAbilities,
): Authentication | undefined {
  const names = Array.isArray(methods) ? frozenNames(methods.filter((method) => typeof method === 'string')) : NONE;
  const hasTwoFactors = provesTwoFactors === true && factors === 2;
  const hasTime = provesLoginTime === true && typeof time === 'number' && Number.isFinite(time);
  if (names.length === 0 && !hasTwoFactors && !hasTime) return undefined;
  const count = hasTwoFactors ? 2 : 1;
  return Object.freeze(hasTime ? { methods: names, factors: count, time } : { methods: names, factors: count });
}

/**
 * A value of another shape is a mistake, or an unrelated field of a user's own record. Either way the user may log in,
 * but none of their grants counts as complete.
 */
export function frozenIncompleteness({ fields, reason }: Incompleteness): Incompleteness {
  if (!Array.isArray(fields) || typeof reason !== 'string')
    return frozenIncompleteness({
      fields: ['roles', 'authorities', 'scopes'],
      reason: "the user has a field `incomplete` that is not { fields: ['roles'], reason: '...' }",
    });
  return Object.freeze({ fields: frozenNames(fields), reason });
}

function isFirstOccurrence(name: string, index: number, names: readonly string[]): boolean {
  return names.indexOf(name) === index;
}

function frozenNames(names: readonly string[]): readonly string[] {
  if (names.length === 0) return NONE;
  if (names.some((name) => typeof name !== 'string')) throw new TypeError('roles, authorities and scopes must be text');
  return Object.freeze(names.length > MAX_NAMES_WITHOUT_SET ? [...new Set(names)] : names.filter(isFirstOccurrence));
}

function frozenRecord(record: object, depth: number): Readonly<Record<string, unknown>> {
  // Not a spread, whose result V8 is slow to freeze.
  const copy: Record<string, unknown> = {};
  for (const key of Object.keys(record)) {
    const value = frozenCopy(Reflect.get(record, key), depth + 1);
    if (key === '__proto__') Object.defineProperty(copy, key, { value, enumerable: true });
    else copy[key] = value;
  }
  return Object.freeze(copy);
}

function frozenCopy(value: unknown, depth: number): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (depth > MAX_CLAIM_DEPTH) throw new TypeError(`claims are nested deeper than ${MAX_CLAIM_DEPTH} levels`);
  if (Array.isArray(value)) return Object.freeze(value.map((item) => frozenCopy(item, depth + 1)));
  // A Date cannot be frozen; its JSON form can.
  if ('toJSON' in value && typeof value.toJSON === 'function') return frozenCopy(value.toJSON(), depth + 1);
  return frozenRecord(value, depth);
}
