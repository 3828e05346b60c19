import { globMatches, parseWildcard } from '../match/glob.js';
import { claimAt } from '../policy/claim-path.js';
import type { AuthenticatedPrincipal } from '../policy/principal.js';
import type { IdentityConfig } from '../policy/schema/identity.js';
import { unverifiedBy } from '../policy/unverified.js';
import { toArray } from '../util/one-or-many.js';

/** Reads what an application may be told of one field of a principal. Undefined if there is nothing to tell. */
export type FieldReader = (principal: AuthenticatedPrincipal) => unknown;

/** Logs a problem with what the application is told. A reason holds nothing from the request, and is logged once. */
export type Warn = (reason: string, principal: AuthenticatedPrincipal) => void;

/** `field` is a name such as `roles` or `claims.email`, which the schema has checked. */
export function fieldReader(field: string, { roles }: IdentityConfig, warn: Warn): FieldReader {
  if (field.startsWith('claims.')) return claimReader(field.slice('claims.'.length), warn);
  if (field === 'incomplete') return ({ incomplete }) => incomplete?.fields;
  if (field === 'roles' && roles !== undefined) {
    const globs = toArray(roles).map(parseWildcard);
    return (principal) => principal.roles.filter((role) => globs.some((glob) => globMatches(glob, role)));
  }
  return (principal) => principal[field as keyof AuthenticatedPrincipal];
}

/** Anyone can type another's address into their own profile, and applications look accounts up by address. */
function claimReader(path: string, warn: Warn): FieldReader {
  return (principal) => {
    const isUsable = (value: unknown): boolean => {
      const flag = typeof value === 'string' && unverifiedBy(principal.claims, path, value);
      if (flag) warn(`claims.${path} is not sent to the application, since ${flag} is false`, principal);
      return !flag && value !== null;
    };
    const value = claimAt(principal.claims, path);
    if (Array.isArray(value)) return value.filter(isUsable);
    return isUsable(value) ? value : undefined;
  };
}
