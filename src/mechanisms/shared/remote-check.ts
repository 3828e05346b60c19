import { LRUCache } from 'lru-cache';
import * as z from 'zod';
import { type Attempt, rejected, unavailable } from '../../contracts/attempt.js';
import type { Authenticate } from '../../contracts/mechanism.js';
import { duration, timeout, withCheck } from '../../policy/schema/builders.js';
import { parseDuration, parseExternalUrl, parseTimeout } from '../../policy/values.js';
import { digestOf } from '../../util/secrets.js';
import { claimMapping } from './claims.js';
import { kind } from './from.js';

/** The keys of the mechanisms that ask another service about each token. */
export const remoteCheckKeys = {
  url: withCheck(z.string(), parseExternalUrl),
  timeout: timeout.optional(),
  cache: z.union([duration, z.literal(false)]).optional(),
  claims: claimMapping.optional(),
  kind,
};

interface AskingConfig {
  readonly timeout?: string | undefined;
  readonly cache?: string | false | undefined;
}

export interface RemoteCheckResult {
  readonly attempt: Attempt;
  /** What the service says of the token's end, in seconds since 1970. */
  readonly exp?: unknown;
  /** Roughly how much memory its principal takes. */
  readonly size?: number;
}

const MAX_CREDENTIAL_LENGTH = 16 * 1024;
const MAX_CALLS = 512;

/** What a JWT says of its own end. Unverified, so it can only shorten the time for which an answer is kept. */
function ownExpiry(credential: string): unknown {
  try {
    return JSON.parse(Buffer.from(credential.split('.')[1] ?? '', 'base64url').toString()).exp;
  } catch {
    return undefined;
  }
}

/** Keeps acceptances for a while, and has parallel requests share one call. A throw of `ask` means that the service is down. */
export function cachedRemoteCheck(
  config: AskingConfig,
  ask: (credential: string, timeout: number) => Promise<RemoteCheckResult>,
): Authenticate {
  const limit = parseTimeout(config.timeout ?? '5s');
  const keep = config.cache === false ? 0 : parseDuration(config.cache ?? '10s');
  const accepted = new LRUCache<string, { attempt: Attempt; until: number }>({
    max: 10_000,
    maxSize: 16 * 1024 * 1024,
  });
  const calls = new Map<string, Promise<Attempt>>();

  async function call(key: string, credential: string): Promise<Attempt> {
    // From before the call, so that a revocation never lags by more than `cache`.
    const askedAt = Date.now();
    const { attempt, exp, size = 1 } = await ask(credential, limit);
    const ends = [exp, ownExpiry(credential)].flatMap((seconds) =>
      seconds === undefined ? [] : Number(seconds) * 1000,
    );
    const until = Math.min(askedAt + keep, ...ends);
    if (attempt.kind === 'accepted' && until > Date.now()) accepted.set(key, { attempt, until }, { size });
    return attempt;
  }

  return (credential) => {
    if (credential.length > MAX_CREDENTIAL_LENGTH || !/^[!-~][ -~]*$/.test(credential))
      return rejected('it is empty, too long, or not ASCII');
    const key = digestOf(credential);
    const known = accepted.get(key);
    if (known && known.until > Date.now()) return known.attempt;
    let pending = calls.get(key);
    if (pending === undefined) {
      if (calls.size >= MAX_CALLS) return unavailable('too many tokens are being checked');
      pending = call(key, credential)
        .catch(unavailable)
        .finally(() => calls.delete(key));
      calls.set(key, pending);
    }
    return pending;
  };
}
