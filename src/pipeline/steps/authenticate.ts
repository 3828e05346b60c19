import { ABSENT, type Attempt } from '../../contracts/attempt.js';
import type { CredentialSource } from '../../contracts/credential-sources.js';
import { andThen, firstDefined, type MaybePromise } from '../../util/maybe-promise.js';
import { messageOf } from '../../util/redact.js';
import type { ChainExchange, Exchange, RuleMatch } from '../exchange.js';
import type { Mechanism } from '../plan.js';

function skips({ rule }: RuleMatch): boolean {
  return rule.credentials === 'skip';
}

export function readsCredentials({ matches }: Exchange): boolean {
  return !matches.every(skips);
}

/** Asks the chain's mechanisms in order until one accepts. It refuses nothing: that is for the rule. */
export function authenticate(exchange: ChainExchange): MaybePromise<undefined> {
  if (!readsCredentials(exchange)) {
    exchange.dryRun?.note('authenticate', 'credentials: skip, so none is read');
    return undefined;
  }
  const kept = exchange.previous && keepEarlier(exchange);
  return andThen(kept ?? firstDefined(exchange.chain.mechanisms, ask, exchange), () => {
    removeUnaccepted(exchange);
    if (exchange.relay !== undefined) exchange.request.setHeader('authorization', `Bearer ${exchange.relay}`);
    return undefined;
  });
}

/** The credentials may be gone from a rewritten request, so what they proved is carried over. */
function keepEarlier(exchange: ChainExchange): true | undefined {
  const { mechanisms } = exchange.chain;
  for (let earlier = exchange.previous; earlier; earlier = earlier.previous) {
    const { principal, acceptedBy, acceptedIn, failures, relay } = earlier;
    const known = failures.filter(({ mechanism }) => mechanisms.some(({ name }) => name === mechanism));
    exchange.failures = [...new Set([...exchange.failures, ...known])];
    if (acceptedBy && mechanisms.includes(acceptedBy) && !principal.anonymous) {
      return record({ kind: 'accepted', principal, relay }, acceptedBy, acceptedIn, exchange);
    }
    // For another path of the same request, this chain's mechanisms have already been asked.
    if (earlier.request === exchange.request && earlier.chain === exchange.chain && readsCredentials(earlier))
      return true;
  }
  return undefined;
}

function ask(mechanism: Mechanism, exchange: ChainExchange): MaybePromise<true | undefined> {
  const { request, dryRun } = exchange;
  let credentialSource: CredentialSource | undefined;
  let credential: string | undefined;
  for (credentialSource of mechanism.credentialSources) {
    credential = credentialSource.read(request);
    if (credential !== undefined) break;
  }
  if (dryRun) {
    const principal = dryRun.callerVia(mechanism, credential !== undefined);
    const assumed = credential === undefined ? mechanism.credentialSources[0] : credentialSource;
    return record(principal ? { kind: 'accepted', principal } : ABSENT, mechanism, assumed, exchange);
  }
  if (credentialSource !== undefined && credential === undefined) return undefined;
  exchange.running = mechanism;
  exchange.credential = credential;
  return andThen(mechanism.authenticate(credential ?? '', request, exchange), (attempt) =>
    record(attempt, mechanism, credentialSource, exchange),
  );
}

function record(
  attempt: Attempt,
  mechanism: Mechanism,
  credentialSource: CredentialSource | undefined,
  exchange: ChainExchange,
): true | undefined {
  if (attempt.kind === 'accepted') {
    exchange.principal = attempt.principal;
    exchange.acceptedBy = mechanism;
    exchange.acceptedIn = credentialSource;
    exchange.relay = attempt.relay;
    return true;
  }
  if (attempt.kind !== 'absent') {
    const reason = exchange.redact(attempt.kind === 'rejected' ? attempt.reason : messageOf(attempt.cause));
    const wait = attempt.kind === 'rejected' && attempt.retryAfter && { retryAfter: attempt.retryAfter };
    exchange.failures = [...exchange.failures, { mechanism: mechanism.name, kind: attempt.kind, reason, ...wait }];
  }
  return undefined;
}

/** The application may trust any credential that reaches it, so only the accepted one does. */
function removeUnaccepted({ chain, request, acceptedBy, acceptedIn }: ChainExchange): void {
  const kept = acceptedBy?.secret || acceptedIn?.secret ? undefined : acceptedIn?.place;
  for (const { credentialSources } of chain.mechanisms) {
    for (const credentialSource of credentialSources) {
      if (credentialSource.place === kept) credentialSource.removeLookalikes(request);
      else credentialSource.remove(request);
    }
  }
}
