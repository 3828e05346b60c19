import {
  decodeJwt,
  decodeProtectedHeader,
  errors,
  type JWTPayload,
  type JWTVerifyGetKey,
  type JWTVerifyOptions,
  jwtVerify,
} from 'jose';
import { LRUCache } from 'lru-cache';
import { type Attempt, type Authenticate, type MechanismContext, rejected, unavailable } from '../../decision/parts.js';
import { many } from '../../match/one-or-many.js';
import { parseDuration } from '../../policy/values.js';
import { identityFrom } from '../claims.js';
import { ASYMMETRIC } from './algorithms.js';
import { RemoteKeySet } from './key-set.js';
import { fixedKeyOf, type JwtConfig } from './schema.js';

const MAX_TOKEN_LENGTH = 16 * 1024;
const MAX_CACHED_TOKENS = 10_000;
const MAX_CACHED_CHARACTERS = 8 * 1024 * 1024;
const COMPACT_JWS = /^[\w-]+\.[\w-]+\.[\w-]+$/;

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
    audience: [...many(config.audience)],
    algorithms: [...many(config.algorithms ?? fixed?.algorithms ?? ASYMMETRIC)],
    clockTolerance: parseDuration(config.clockTolerance ?? '5s') / 1000,
    requiredClaims: ['exp'],
  };
  const cache = new LRUCache<string, Verified>({
    max: MAX_CACHED_TOKENS,
    maxSize: MAX_CACHED_CHARACTERS,
    sizeCalculation: (_verified, token) => token.length,
  });

  async function verifyWith(keys: JWTVerifyGetKey, token: string): Promise<Attempt> {
    const claims = await verifiedClaims(token, keys, options);
    const identity = identityFrom(claims, config.claims);
    if (typeof identity === 'string') return rejected(identity);
    const attempt: Attempt = { kind: 'accepted', principal: context.principal(identity) };
    cache.set(token, { attempt, expiresAt: (claims.exp as number) * 1000, keys });
    return attempt;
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
    const known = cache.get(token);
    if (known && known.keys === (fixedKeys ?? remote?.keys) && Date.now() < known.expiresAt) {
      remote?.keepFresh();
      return known.attempt;
    }
    const fault = faultOnSight(token, options);
    if (fault) return rejected(fault);
    remote?.keepFresh();
    return verify(token, true);
  };
}

/** What needs no key to refuse. Another issuer's token must not cost a fetch, nor be a 503 when ours is down. */
function faultOnSight(
  token: string,
  { issuer, algorithms }: { issuer: string; algorithms: string[] },
): string | undefined {
  if (token.length > MAX_TOKEN_LENGTH) return 'the token is longer than 16 KiB';
  try {
    if (!COMPACT_JWS.test(token)) return 'not a signed JWT';
    if (!algorithms.includes(decodeProtectedHeader(token).alg ?? ''))
      return `its algorithm is not one of ${algorithms.join(', ')}`;
    const { iss } = decodeJwt(token);
    return iss === issuer ? undefined : `its issuer is ${shown(iss)}, not "${issuer}"`;
  } catch {
    return 'not a signed JWT';
  }
}

async function verifiedClaims(token: string, keys: JWTVerifyGetKey, options: JWTVerifyOptions): Promise<JWTPayload> {
  try {
    return (await jwtVerify(token, keys, options)).payload;
  } catch (error) {
    if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error;
    for await (const key of error) {
      try {
        return (await jwtVerify(token, key, options)).payload;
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
