import { decodeJwt } from 'jose';
import type { Claims } from '../../policy/claim-path.js';
import { isFalse, VERIFICATION_CLAIMS } from '../../policy/unverified.js';
import { isRecord } from '../../util/is-record.js';
import { toArray } from '../../util/one-or-many.js';
import { LoginFailedError } from '../sign-on/protocol.js';
import type { Client } from './client.js';
import type { OidcConfig } from './schema.js';

// These claims describe the ID token, not its user, so the principal does not get them.
const TOKEN_METADATA_CLAIM = /^(aud|azp|exp|iat|nbf|jti|nonce|at_hash|c_hash|s_hash)$/;

/** Joins lists, also inside objects. Of two other values, the first is kept. */
function union(first: unknown, second: unknown): unknown {
  if (Array.isArray(first) && Array.isArray(second)) return [...new Set([...first, ...second])];
  if (!isRecord(first) || !isRecord(second)) return first ?? second;
  const joined = Object.keys(first).map((name) => [name, union(first[name], second[name])]);
  return { ...second, ...Object.fromEntries(joined) };
}

function isSameAddress(one: unknown, other: unknown): boolean {
  return typeof one === 'string' && typeof other === 'string' && one.toLowerCase() === other.toLowerCase();
}

/** The ID token's claims win, but a mark of overage survives, and a flag such as `email_verified` stays with its address. */
function mergeClaims(idToken: Claims, userInfo: Claims): Record<string, unknown> {
  const merged: Record<string, unknown> = { ...userInfo, ...idToken };
  merged._claim_names = union(idToken._claim_names, userInfo._claim_names);
  merged.hasgroups = idToken.hasgroups || userInfo.hasgroups;
  for (const [claim, flags] of VERIFICATION_CLAIMS) {
    const address = merged[claim];
    if (address === undefined) continue;
    for (const flag of flags) {
      // A source without an address can say that the other's is unverified, but cannot vouch for it.
      const values = [idToken, userInfo]
        .filter((source) =>
          source[claim] === undefined ? isFalse(source[flag]) : isSameAddress(source[claim], address),
        )
        .map((source) => source[flag]);
      merged[flag] = values.find(isFalse) ?? values.find((value) => value !== undefined);
    }
    // An unverified address that is dropped must not stay behind, without its flag, in a claim that copies it.
    if (isSameAddress(userInfo[claim], address) || !flags.some((flag) => isFalse(userInfo[flag]))) continue;
    for (const name of Object.keys(merged))
      if (name !== 'sub' && isSameAddress(merged[name], userInfo[claim])) merged[name] = undefined;
  }
  return Object.fromEntries(
    Object.entries(merged).filter(([name, value]) => value !== undefined && !TOKEN_METADATA_CLAIM.test(name)),
  );
}

function namesSubject(token: string): boolean {
  try {
    return decodeJwt(token).sub !== undefined;
  } catch {
    return false;
  }
}

/** Adds the claims that `accessTokenClaims` names. Keycloak, by default, has roles only there. */
async function withAccessTokenClaims(
  claims: Claims,
  token: string,
  client: Client,
  config: OidcConfig,
): Promise<Claims> {
  const names = toArray(config.accessTokenClaims);
  if (names.length === 0) return claims;
  if (!namesSubject(token)) {
    const fields = names.filter((name) => claims[name] === undefined).map((name) => `claims.${name}`);
    const reason = 'the access token is not a JWT with a sub claim, so accessTokenClaims cannot be read from it';
    return fields.length === 0 ? claims : { ...claims, incomplete: { fields, reason } };
  }
  const access = await client.signedTokens.verify('access token', token, { requiredClaims: ['exp'] });
  if (access.sub !== claims.sub || access.iss !== claims.iss)
    throw new LoginFailedError('the access token is of another user than the ID token');
  if ((access.azp ?? access.client_id ?? config.clientId) !== config.clientId)
    throw new LoginFailedError('the access token was issued to another client');
  const added = names.flatMap((name) =>
    access[name] === undefined ? [] : [[name, union(claims[name], access[name])]],
  );
  return { ...claims, ...Object.fromEntries(added) };
}

/** A user's claims from all of an OpenID provider's sources. The ID token has been verified. */
export async function oidcClaimsOf(
  idToken: string,
  accessToken: string,
  client: Client,
  config: OidcConfig,
): Promise<Claims> {
  const idClaims = decodeJwt(idToken);
  const claims = mergeClaims(idClaims, await client.userInfo(accessToken, idClaims));
  return withAccessTokenClaims(claims, accessToken, client, config);
}
