import { ABSENT, type Attempt } from '../../contracts/attempt.js';
import type { CredentialSource } from '../../contracts/credential-sources.js';
import { andThen, firstDefined, type MaybePromise } from '../../util/maybe-promise.js';
import { messageOf } from '../../util/redact.js';
import { cleanCredentials } from '../clean-credentials.js';
import type { ChainExchange, Exchange, RuleMatch } from '../exchange.js';
import type { Mechanism } from '../plan.js';

function skipsCredentials({ rule }: RuleMatch): boolean {
  return rule.credentials === 'skip';
}

/** False if every matching rule has `credentials: skip`. In report mode, a request can get here with no rule. */
export function readsCredentials({ matches }: Exchange): boolean {
  return matches.length === 0 || !matches.every(skipsCredentials);
}

/** Tries the chain's mechanisms in order until one accepts. Never refuses a request: `authorize` does that. */
export function authenticate(exchange: ChainExchange): MaybePromise<undefined> {
  if (!readsCredentials(exchange)) {
    exchange.dryRun?.note('authenticate', 'credentials: skip, so none is read');
    return undefined;
  }
  const reused = exchange.previous && reusePreviousAttempts(exchange);
  return andThen(reused ?? firstDefined(exchange.chain.mechanisms, tryMechanism, exchange), () =>
    cleanCredentials(exchange.chain.mechanisms, exchange),
  );
}

/**
 * Reuses the results from before a rewrite or from another path, since the credentials may have been removed by now.
 * Returns true if no mechanism needs to be tried.
 */
function reusePreviousAttempts(exchange: ChainExchange): true | undefined {
  const { mechanisms } = exchange.chain;
  for (let earlier = exchange.previous; earlier; earlier = earlier.previous) {
    const { principal, acceptedBy, acceptedSource, failures, relay } = earlier;
    const relevantFailures = failures.filter(({ mechanism }) => mechanisms.some(({ name }) => name === mechanism));
    exchange.failures = [...new Set([...exchange.failures, ...relevantFailures])];
    if (acceptedBy && mechanisms.includes(acceptedBy) && !principal.anonymous) {
      if (hasNewCookie(exchange, earlier)) return undefined;
      return recordAttempt({ kind: 'accepted', principal, relay }, acceptedBy, acceptedSource, exchange);
    }
    // For another path of the same request, this chain's mechanisms have already been asked.
    if (earlier.request === exchange.request && earlier.chain === exchange.chain && readsCredentials(earlier))
      return true;
  }
  return undefined;
}

/**
 * Whether the application has changed the cookie that identified the caller, as a logout does, before it made this
 * request. An ambient mechanism with no credential source may read any cookie.
 */
function hasNewCookie({ request }: Exchange, { request: before, acceptedBy, acceptedSource }: Exchange): boolean {
  if (acceptedBy?.ambient && acceptedBy.credentialSources.length === 0)
    return request.header('cookie') !== before.header('cookie');
  const kept = acceptedSource?.place.startsWith('cookie ') ? acceptedSource.read(before) : undefined;
  return kept !== undefined && kept !== acceptedSource?.read(request);
}

/** Returns true if the mechanism accepts the request's credential. */
function tryMechanism(mechanism: Mechanism, exchange: ChainExchange): MaybePromise<true | undefined> {
  const { request, dryRun } = exchange;
  let credentialSource: CredentialSource | undefined;
  let credential: string | undefined;
  for (credentialSource of mechanism.credentialSources) {
    credential = credentialSource.read(request);
    if (credential !== undefined) break;
  }
  if (dryRun) {
    const principal = dryRun.callerVia(mechanism, exchange.chain.mechanisms, credential !== undefined);
    const assumed = credential === undefined ? mechanism.credentialSources[0] : credentialSource;
    return recordAttempt(principal ? { kind: 'accepted', principal } : ABSENT, mechanism, assumed, exchange);
  }
  if (credentialSource !== undefined && credential === undefined) return undefined;
  exchange.runningPart = mechanism;
  exchange.lastCredential = credential;
  return andThen(mechanism.authenticate(credential ?? '', request, exchange), (attempt) =>
    recordAttempt(attempt, mechanism, credentialSource, exchange),
  );
}

function recordAttempt(
  attempt: Attempt,
  mechanism: Mechanism,
  credentialSource: CredentialSource | undefined,
  exchange: ChainExchange,
): true | undefined {
  if (attempt.kind === 'accepted') {
    exchange.principal = attempt.principal;
    exchange.acceptedBy = mechanism;
    exchange.acceptedSource = credentialSource;
    exchange.relay = attempt.relay;
    return true;
  }
  if (attempt.kind !== 'absent') {
    const reason = exchange.redact(attempt.kind === 'rejected' ? attempt.reason : messageOf(attempt.cause));
    const throttled = attempt.kind === 'rejected' && attempt.retryAfter && { retryAfter: attempt.retryAfter };
    exchange.failures = [...exchange.failures, { mechanism: mechanism.name, kind: attempt.kind, reason, ...throttled }];
  }
  return undefined;
}
