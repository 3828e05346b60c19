import { type KeyObject, verify } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { type Attempt, rejected, unavailable } from '../../contracts/attempt.js';
import type { Authenticate, MechanismContext } from '../../contracts/mechanism.js';
import { fetchText, HttpStatusError } from '../../outbound/fetch.js';
import type { Claims } from '../../policy/claim-path.js';
import { parseDuration } from '../../policy/values.js';
import { fromStored } from '../../session/stored-records.js';
import { isRecord } from '../../util/is-record.js';
import { toArray } from '../../util/one-or-many.js';
import { identityFrom } from '../shared/claims.js';
import { parsePublicKey } from '../shared/signing-keys.js';
import { TokenCache } from '../shared/token-cache.js';
import { formatClaim } from './claim-checks.js';
import { keySourceOf } from './key-source.js';
import { fixedKeyOf, type JwtConfig } from './schema.js';

// The tokens of an AWS Application Load Balancer are not quite JWTs: their parts are padded, and signed with the padding,
// which JOSE libraries refuse. The issuer, the client and the expiry are in the header.

const MAX_TOKEN_LENGTH = 32 * 1024;
const PADDED_JWS = /^([\w-]+={0,2})\.([\w-]+={0,2})\.([\w-]+={0,2})$/;
// The id becomes part of a URL.
const KEY_ID = /^[\w-]{1,64}$/;
// Anyone can make up key ids, so the fetches are limited. Keys that are known do not depend on that.
const MAX_FETCHES_PER_SECOND = 10;

function decodePart(part: string): Claims | undefined {
  const value = fromStored<unknown>(Buffer.from(part, 'base64url').toString());
  return isRecord(value) ? value : undefined;
}

/** All load balancers of a region share their keys, so only `signer` shows that the token is from this one. */
function headerMismatch(header: Claims, { signer, issuer, audience }: JwtConfig): string | undefined {
  if (header.alg !== 'ES256') return 'its algorithm is not ES256';
  for (const [field, wanted] of Object.entries({ signer, iss: issuer, client: audience })) {
    if (wanted !== undefined && !toArray(wanted).includes(header[field] as string))
      return `its ${field} is ${formatClaim(header[field])}, not ${toArray(wanted).map(formatClaim).join(' or ')}`;
  }
  return typeof header.kid === 'string' && KEY_ID.test(header.kid) ? undefined : 'it has no usable kid';
}

/** Returns a function that gives the key with an id, or undefined if AWS has none. A key never changes. */
function createKeyLoader(
  config: JwtConfig,
  context: MechanismContext,
): (kid: string) => Promise<KeyObject | undefined> {
  const fixedKey = fixedKeyOf(config)?.key as KeyObject | undefined;
  const source = keySourceOf(config, context);
  const known = new LRUCache<string, KeyObject>({ max: 1000 });
  const pending = new Map<string, Promise<KeyObject | undefined>>();
  let [windowEnd, fetches] = [0, 0];

  async function fetchKey(kid: string): Promise<KeyObject | undefined> {
    if (performance.now() >= windowEnd) [windowEnd, fetches] = [performance.now() + 1000, 0];
    if (++fetches > MAX_FETCHES_PER_SECOND) throw new Error('too many tokens name a key that is not known');
    const url = source.addressOf((config.keyUrl as string).replace('{kid}', kid));
    try {
      const key = parsePublicKey(await fetchText(url, context.signal, await source.fetchOptions())).key as KeyObject;
      known.set(kid, key);
      return key;
    } catch (error) {
      // The keys are in S3, which answers 403 for a name that does not exist.
      if (error instanceof HttpStatusError && (error.status === 403 || error.status === 404)) return undefined;
      throw error;
    }
  }

  return async (kid) => {
    const key = fixedKey ?? known.get(kid);
    if (key) return key;
    if (!pending.has(kid))
      pending.set(
        kid,
        fetchKey(kid).finally(() => pending.delete(kid)),
      );
    return pending.get(kid);
  };
}

export function createLoadBalancerVerifier(config: JwtConfig, context: MechanismContext): Authenticate {
  const loadKey = createKeyLoader(config, context);
  const toleranceMs = parseDuration(config.clockTolerance ?? '5s');
  const cache = new TokenCache<{ readonly attempt: Attempt; readonly expiresAt: number }>();

  async function verifyToken(token: string): Promise<Attempt> {
    const [, head = '', body = '', signature = ''] = PADDED_JWS.exec(token) ?? [];
    const [header, claims] = [decodePart(head), decodePart(body)];
    if (header === undefined || claims === undefined) return rejected("not a load balancer's token");
    const mismatch = headerMismatch(header, config);
    if (mismatch) return rejected(mismatch);
    const expiries = [header.exp, claims.exp].flatMap((exp) => (exp === undefined ? [] : Number(exp) * 1000));
    if (expiries.length === 0) return rejected('it has no exp');
    const expiresAt = Math.min(...expiries);
    if (!(Date.now() < expiresAt + toleranceMs)) return rejected('the token has expired');
    const key = await loadKey(header.kid as string);
    if (key === undefined) return rejected('it names a key that AWS does not have');
    const signed = Buffer.from(`${head}.${body}`);
    if (!verify('sha256', signed, { key, dsaEncoding: 'ieee-p1363' }, Buffer.from(signature, 'base64url')))
      return rejected('its signature is wrong');
    const identity = claims.sub === undefined ? 'it has no sub claim' : identityFrom(claims, config);
    if (typeof identity === 'string') return rejected(identity);
    const attempt: Attempt = { kind: 'accepted', principal: context.principal(identity) };
    cache.set(token, { attempt, expiresAt });
    return attempt;
  }

  return (token) => {
    if (token.length > MAX_TOKEN_LENGTH) return rejected('the token is longer than 32 KiB');
    const cached = cache.get(token);
    return cached && Date.now() < cached.expiresAt ? cached.attempt : verifyToken(token).catch(unavailable);
  };
}
