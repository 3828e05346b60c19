import type * as z from 'zod';
import type { Identity } from '../../contracts/identity.js';
import { type Claims, claimAt } from '../../policy/claim-path.js';
import { oneOrMany, oneOrManyNonEmpty, strictObject, text } from '../../policy/schema/builders.js';
import { unverifiedBy } from '../../policy/unverified.js';
import { type OneOrMany, toArray } from '../../util/one-or-many.js';
import { incompletenessOf } from './incomplete.js';
import { authenticationIn, type LoginClaimConfig } from './login-claims.js';
import { isMachineToken } from './machine-tokens.js';
import { type RequiredClaims, requiredClaims, unmetRequirement } from './require.js';

const SCOPE_CLAIMS = ['scope', 'scp'];
const CLIENT_NAME_CLAIMS = ['client_id', 'azp', 'sub', 'iss'];

/** The `claims` policy key: for each field of the principal, one or more claim names or dotted paths. */
export const claimMapping = strictObject({
  name: oneOrManyNonEmpty(text).optional(),
  roles: oneOrMany(text).optional(),
  authorities: oneOrMany(text).optional(),
  scopes: oneOrMany(text).optional(),
});

export type ClaimMapping = z.output<typeof claimMapping>;

/** The policy keys of every mechanism that makes a principal from claims. */
export const claimKeys = { claims: claimMapping.optional(), require: requiredClaims.optional() };

export interface ClaimConfig extends LoginClaimConfig {
  readonly claims?: ClaimMapping | undefined;
  readonly require?: RequiredClaims | undefined;
}

/** Builds an identity from a token's verified claims. A string result is the reason for rejection. */
export function identityFrom(claims: Claims, config: ClaimConfig = {}): Identity | string {
  const { claims: mapping = {}, require } = config;
  const subject = asName(claims.sub);
  // Cloudflare's service tokens have an empty `sub`.
  const serviceName = claims.sub === '' ? asName(claims.common_name) : undefined;
  if (claims.sub !== undefined && (subject ?? serviceName) === undefined)
    return 'its sub claim is empty or not a string';
  const kind = subject === undefined || isMachineToken(claims, subject) ? 'client' : 'user';
  const name =
    nameIn(claims, mapping.name ?? 'sub') ??
    (kind === 'client' ? (serviceName ?? nameIn(claims, CLIENT_NAME_CLAIMS)) : undefined);
  if (name === undefined)
    return (
      unverifiedNameReason(claims, mapping.name) ??
      `it has no ${toArray(mapping.name).join(' or ')} claim to name the user`
    );
  const { roles, authorities, scopes, incomplete } = grantsIn(claims, mapping);
  const authentication = kind === 'user' ? authenticationIn(claims, config) : undefined;
  return (
    unmetRequirement(claims, require) ?? { name, kind, roles, authorities, scopes, claims, incomplete, authentication }
  );
}

/**
 * RFC 8705 §3 and RFC 9449 §7: a token with `cnf` is valid only with proof of possession of its key, which is not
 * checked here.
 */
export function keyBoundRejectionReason({ cnf }: Claims): string | undefined {
  return cnf === undefined || cnf === null ? undefined : 'it is bound to a key, whose proof cannot be checked here';
}

/** The first of these claims that holds a name. An unverified address is none. */
export function nameIn(claims: Claims, paths: OneOrMany<string>): string | undefined {
  for (const path of toArray(paths)) {
    const name = asName(claimAt(claims, path));
    if (name !== undefined && unverifiedBy(claims, path, name) === undefined) return name;
  }
  return undefined;
}

/** The reason for rejection, if `nameIn` found no name because the address is unverified. */
export function unverifiedNameReason(claims: Claims, paths: OneOrMany<string> | undefined): string | undefined {
  for (const path of toArray(paths)) {
    const name = asName(claimAt(claims, path));
    const flag = name && unverifiedBy(claims, path, name);
    if (flag) return `its ${path} claim cannot name the user, since ${flag} is false`;
  }
  return undefined;
}

export function grantsIn(
  claims: Claims,
  { roles = 'roles', authorities = 'authorities', scopes = SCOPE_CLAIMS }: ClaimMapping,
): Pick<Identity, 'roles' | 'authorities' | 'scopes' | 'incomplete'> {
  return {
    // A role may contain spaces ("Domain Admins"), so only scopes are split (RFC 6749 §3.3).
    roles: stringsAt(claims, roles),
    authorities: stringsAt(claims, authorities),
    scopes: stringsAt(claims, scopes).join(' ').match(/[^ ]+/g) ?? [],
    incomplete: incompletenessOf(claims, { roles, authorities, scopes }),
  };
}

function asName(value: unknown): string | undefined {
  if (Number.isSafeInteger(value)) return String(value);
  return typeof value === 'string' && value !== '' ? value : undefined;
}

function stringsAt(claims: Claims, paths: OneOrMany<string>): string[] {
  const found: string[] = [];
  for (const path of toArray(paths)) {
    for (const value of toArray(claimAt(claims, path)))
      if (typeof value === 'string' && value !== '') found.push(value);
  }
  return found;
}
