import type * as z from 'zod';
import type { Identity } from '../../contracts/identity.js';
import { oneOrMany, oneOrManyNonEmpty, strictObject, text } from '../../policy/schema/builders.js';
import { isRecord } from '../../util/is-record.js';
import { type OneOrMany, toArray } from '../../util/one-or-many.js';

type Claims = Readonly<Record<string, unknown>>;

const SCOPE_CLAIMS = ['scope', 'scp'];

/** The `claims` policy key: for each field of the principal, one or more claim names or dotted paths. */
export const claimMapping = strictObject({
  name: oneOrManyNonEmpty(text).optional(),
  roles: oneOrMany(text).optional(),
  authorities: oneOrMany(text).optional(),
  scopes: oneOrMany(text).optional(),
});

export type ClaimMapping = z.output<typeof claimMapping>;

/** Builds an identity from verified claims. A string result is the reason for rejection. */
export function identityFrom(claims: Claims, mapping: ClaimMapping = {}): Identity | string {
  const subject = asName(claims.sub);
  if (claims.sub !== undefined && subject === undefined) return 'its sub claim is empty or not a string';
  const clientId = asName(claims.client_id);
  const kind = subject === undefined || subject === clientId ? 'client' : 'user';
  const mappedName = nameIn(claims, mapping.name ?? 'sub');
  const name = mappedName ?? (kind === 'client' ? (clientId ?? asName(claims.azp) ?? asName(claims.iss)) : undefined);
  if (name === undefined) return `it has no ${toArray(mapping.name).join(' or ')} claim to name the user`;
  const { roles, authorities, scopes } = grantsIn(claims, mapping);
  return { name, kind, roles, authorities, scopes, claims };
}

/**
 * RFC 8705 §3 and RFC 9449 §7: a token with `cnf` is valid only with proof of possession of its key, which is not
 * checked here.
 */
export function keyBoundRejectionReason({ cnf }: Claims): string | undefined {
  return cnf === undefined || cnf === null ? undefined : 'it is bound to a key, whose proof cannot be checked here';
}

export function nameIn(claims: Claims, paths: OneOrMany<string>): string | undefined {
  return toArray(paths)
    .map((path) => asName(claimAt(claims, path)))
    .find(Boolean);
}

export function grantsIn(claims: Claims, mapping: ClaimMapping): Pick<Identity, 'roles' | 'authorities' | 'scopes'> {
  return {
    // A role may contain spaces ("Domain Admins"), so only scopes are split (RFC 6749 §3.3).
    roles: stringsAt(claims, mapping.roles ?? 'roles'),
    authorities: stringsAt(claims, mapping.authorities ?? 'authorities'),
    scopes:
      stringsAt(claims, mapping.scopes ?? SCOPE_CLAIMS)
        .join(' ')
        .match(/[^ ]+/g) ?? [],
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

/**
 * Follows a dotted path. A claim's name may contain dots itself (`https://example.com/roles`), so the longest existing
 * name wins.
 */
function claimAt(value: unknown, path: string): unknown {
  if (!isRecord(value)) return undefined;
  if (Object.hasOwn(value, path)) return value[path];
  if (!path.includes('.')) return undefined;
  for (let dot = path.lastIndexOf('.'); dot > 0; dot = path.lastIndexOf('.', dot - 1)) {
    const name = path.slice(0, dot);
    if (Object.hasOwn(value, name)) return claimAt(value[name], path.slice(dot + 1));
  }
  return undefined;
}
