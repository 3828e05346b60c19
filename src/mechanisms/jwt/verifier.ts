import type { JWTPayload, JWTVerifyGetKey, JWTVerifyOptions, JWTVerifyResult, ResolvedKey } from 'jose';
import { decodeProtectedHeader } from 'jose/decode/protected_header';
import * as errors from 'jose/errors';
import { decodeJwt } from 'jose/jwt/decode';
import { jwtVerify } from 'jose/jwt/verify';
import { type Attempt, rejected, unavailable } from '../../contracts/attempt.js';
import type { Authenticate, MechanismContext } from '../../contracts/mechanism.js';
import { parseDuration } from '../../policy/values.js';
import { isRecord } from '../../util/is-record.js';
import { toArray } from '../../util/one-or-many.js';
import { bindingFault, identityFrom } from '../shared/claims.js';
import { ASYMMETRIC } from '../shared/signing-keys.js';
import { TokenCache } from '../shared/token-cache.js';
import { FastVerifier } from './fast-verifier.js';
import { RemoteKeySet } from './key-set.js';
import { fixedKeyOf, type JwtConfig } from './schema.js';

const MAX_TOKEN_LENGTH = 16 * 1024;
const COMPACT_JWS = /^[\w-]+\.[\w-]+\.[\w-]+$/;
// RFC 8725 §3.11 and §3.12: an issuer signs other things than access tokens, and marks them in one of these ways.
const OTHER_TYP = /^(?!(application\/)?at\+jwt$).*\+jwt$/i;
const OTHER_USE = /^(refresh|offline|logout)/i;

interface Verified {
  readonly attempt: Attempt;
  readonly expiresAt: number;
  /** The keys that vouched for it. Once they change, it is verified again. */
  readonly keys: JWTVerifyGetKey;
}

export async function createVerifier(config: JwtConfig, context: MechanismContext): Promise<Authenticate> {
  const fixed = fixedKeyOf(config);
  const fixedKeys: JWTVerifyGetKey | undefined = fixed && (() => fixed.key);
  const remote = fixed
    ? undefined
    : await context.keep(
        ['key set', context.name, config.issuer, config.jwksUrl],
        (own) => new RemoteKeySet(config, own),
      );
  const options = {
    issuer: config.issuer,
    audience: [...toArray(config.audience)],
    algorithms: [...toArray(config.algorithms ?? fixed?.algorithms ?? ASYMMETRIC)],
    clockTolerance: parseDuration(config.clockTolerance ?? '5s') / 1000,
    requiredClaims: ['exp'],
    ...(config.typ !== undefined && { typ: config.typ }),
  };
  const cache = new TokenCache<Verified>();
  const signers = new WeakMap<JWTVerifyGetKey, FastVerifier>();

  function attemptFor(token: string, claims: JWTPayload, keys: JWTVerifyGetKey): Attempt {
    const identity = faultOfUse(claims) ?? identityFrom(claims, config.claims);
    if (typeof identity === 'string') return rejected(identity);
    try {
      const attempt: Attempt = { kind: 'accepted', principal: context.principal(identity) };
      cache.set(token, { attempt, expiresAt: (claims.exp as number) * 1000, keys });
      return attempt;
    } catch (error) {
      return rejected(reasonFor(error, options));
    }
  }

  async function verifyWith(keys: JWTVerifyGetKey, token: string): Promise<Attempt> {
    const { payload, protectedHeader, key } = await verified(token, keys, options);
    const known = signers.get(keys) ?? new FastVerifier(options.issuer, options.audience);
    signers.set(keys, known);
    if (key) await known.learn(token, protectedHeader.alg, key);
    return attemptFor(token, payload, keys);
  }

  async function verify(token: string, mayRefresh: boolean): Promise<Attempt> {
    const keys = fixedKeys ?? remote?.keys;
    let error: unknown;
    try {
      if (keys) return await verifyWith(keys, token);
    } catch (thrown) {
      error = thrown;
    }
    const keyUnknown = keys === undefined || error instanceof errors.JWKSNoMatchingKey;
    // A bad signature can also mean a new key: some providers reuse a key id, or give none.
    if (remote && mayRefresh && (keyUnknown || error instanceof errors.JWSSignatureVerificationFailed)) {
      await remote.refresh();
      if (remote.keys !== keys) return verify(token, false);
    }
    return keyUnknown && remote?.failure ? unavailable(remote.failure) : rejected(reasonFor(error, options));
  }

  return (token) => {
    if (token.length > MAX_TOKEN_LENGTH) return rejected('the token is longer than 16 KiB');
    const keys = fixedKeys ?? remote?.keys;
    const known = cache.get(token);
    if (known && known.keys === keys && Date.now() < known.expiresAt) {
      remote?.keepFresh();
      return known.attempt;
    }
    const claims = keys && signers.get(keys)?.claimsOf(token);
    const fault = claims ? undefined : faultOnSight(token, options);
    if (fault) return rejected(fault);
    remote?.keepFresh();
    return claims ? attemptFor(token, claims, keys) : verify(token, true);
  };
}

/** What needs no key to refuse. Another issuer's token must not cost a fetch, nor be a 503 when ours is down. */
function faultOnSight(
  token: string,
  { issuer, algorithms, typ: wanted }: { issuer: string; algorithms: string[]; typ?: string },
): string | undefined {
  try {
    if (!COMPACT_JWS.test(token)) return 'not a signed JWT';
    const { alg = '', typ } = decodeProtectedHeader(token);
    if (!algorithms.includes(alg)) return `its algorithm is not one of ${algorithms.join(', ')}`;
    if (wanted === undefined && OTHER_TYP.test(String(typ)))
      return `its typ is ${shown(typ)}, so it is no access token`;
    const { iss } = decodeJwt(token);
    return iss === issuer ? undefined : `its issuer is ${shown(iss)}, not "${issuer}"`;
  } catch {
    return 'not a signed JWT';
  }
}

function faultOfUse(claims: JWTPayload): string | undefined {
  const use = [claims.token_use, claims.typ].find((mark) => typeof mark === 'string' && OTHER_USE.test(mark));
  if (use) return `it is marked as ${shown(use)}, so it is no access token`;
  // RFC 8417 §2.2: a security event, such as a provider's notice of a logout.
  if (isRecord(claims.events) && Object.keys(claims.events).some((name) => URL.canParse(name)))
    return 'it tells of an event, so it is no access token';
  return bindingFault(claims);
}

/** `key` is there when the header names one key alone. */
async function verified(
  token: string,
  keys: JWTVerifyGetKey,
  options: JWTVerifyOptions,
): Promise<JWTVerifyResult & Partial<ResolvedKey>> {
  try {
    return await jwtVerify(token, keys, options);
  } catch (error) {
    if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error;
    for await (const key of error) {
      try {
        return await jwtVerify(token, key, options);
      } catch (inner) {
        if (!(inner instanceof errors.JWSSignatureVerificationFailed)) throw inner;
      }
    }
    throw new errors.JWSSignatureVerificationFailed();
  }
}

function reasonFor(error: unknown, { audience }: { audience: string[] }): string {
  if (error instanceof errors.JWTExpired) return 'the token has expired';
  if (error instanceof errors.JWKSNoMatchingKey) return "it is signed with a key that is not in the provider's key set";
  if (error instanceof errors.JWSSignatureVerificationFailed) return 'its signature is wrong';
  if (error instanceof errors.JWTClaimValidationFailed) {
    if (error.reason === 'missing') return `it has no ${error.claim} claim`;
    if (error.claim === 'aud')
      return `its audience is ${shown(error.payload.aud)}, not ${audience.map(shown).join(' or ')}`;
    if (error.claim === 'nbf' && error.reason === 'check_failed') return 'the token is not valid yet; check the clocks';
  }
  return error instanceof Error ? error.message.slice(0, 200) : 'it could not be verified';
}

function shown(claim: unknown): string {
  return JSON.stringify(claim)?.slice(0, 200) ?? 'missing';
}
