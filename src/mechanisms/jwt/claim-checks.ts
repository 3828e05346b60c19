import { type Claims, claimAt } from '../../policy/claim-path.js';
import { isRecord } from '../../util/is-record.js';
import { toArray } from '../../util/one-or-many.js';
import { keyBoundRejectionReason } from '../shared/claims.js';
import type { JwtConfig } from './schema.js';

// RFC 8725 §3.12: an issuer also signs JWTs that are not access tokens, and may mark them in a claim.
const NON_ACCESS_USE = /^(refresh|offline|logout)/i;

export function formatClaim(claim: unknown): string {
  return JSON.stringify(claim)?.slice(0, 200) ?? 'missing';
}

/** The reason to reject a token that is meant for another service. */
export function audienceMismatch(claims: Claims, { audience, audienceClaim = 'aud' }: JwtConfig): string | undefined {
  const [wanted, paths] = [toArray(audience), toArray(audienceClaim)];
  if (paths.some((path) => toArray(claimAt(claims, path)).some((value) => wanted.includes(value as string))))
    return undefined;
  const present = paths.find((path) => claimAt(claims, path) !== undefined);
  if (present === undefined) return `it has no ${paths.join(' or ')} claim`;
  const found = formatClaim(claimAt(claims, present));
  return `its ${present === 'aud' ? 'audience' : present} is ${found}, not ${wanted.map(formatClaim).join(' or ')}`;
}

/** The reason to reject a token that is not a plain access token. */
export function wrongUseReason(claims: Claims, { provider, audienceClaim }: JwtConfig): string | undefined {
  const use = [claims.token_use, claims.typ].find((value) => typeof value === 'string' && NON_ACCESS_USE.test(value));
  if (use) return `it is marked as ${formatClaim(use)}, so it is not an access token`;
  // Keycloak's ID tokens have the client in both `aud` and `azp`. Policies without these keys have always admitted them.
  if (claims.typ === 'ID' && (provider ?? audienceClaim) !== undefined) return 'it is an ID token, not an access token';
  // RFC 8417 §2.2: a security event token, such as a provider's logout notification.
  if (isRecord(claims.events) && Object.keys(claims.events).some((name) => URL.canParse(name)))
    return 'it is a security event token, not an access token';
  return keyBoundRejectionReason(claims);
}
