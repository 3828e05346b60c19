import { ABSENT, type Attempt } from '../../contracts/attempt.js';
import type { Carrier } from '../../contracts/credential-sources.js';
import { andThen, type Eventually, firstAnswer } from '../../util/maybe-promise.js';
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
export function authenticate(exchange: ChainExchange): Eventually<undefined> {
  if (!readsCredentials(exchange)) {
    exchange.trial?.note('authenticate', 'credentials: skip, so none is read');
    return undefined;
  }
  const kept = exchange.earlier && keepEarlier(exchange);
  return andThen(kept ?? firstAnswer(exchange.chain.mechanisms, ask, exchange), () => {
    removeUnaccepted(exchange);
    if (exchange.relay !== undefined) exchange.request.setHeader('authorization', `Bearer ${exchange.relay}`);
    return undefined;
  });
}

/** The credentials may be gone from a rewritten request, so what they proved is carried over. */
function keepEarlier(exchange: ChainExchange): true | undefined {
  const { mechanisms } = exchange.chain;
  for (let earlier = exchange.earlier; earlier; earlier = earlier.earlier) {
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

function ask(mechanism: Mechanism, exchange: ChainExchange): Eventually<true | undefined> {
  const { request, trial } = exchange;
  let carrier: Carrier | undefined;
  let credential: string | undefined;
  for (carrier of mechanism.carriers) {
    credential = carrier.read(request);
    if (credential !== undefined) break;
  }
  if (trial) {
    const principal = trial.callerVia(mechanism, credential !== undefined);
    const assumed = credential === undefined ? mechanism.carriers[0] : carrier;
    return record(principal ? { kind: 'accepted', principal } : ABSENT, mechanism, assumed, exchange);
  }
  if (carrier !== undefined && credential === undefined) return undefined;
  exchange.running = mechanism;
  exchange.credential = credential;
  return andThen(mechanism.authenticate(credential ?? '', request, exchange), (attempt) =>
    record(attempt, mechanism, carrier, exchange),
  );
}

function record(
  attempt: Attempt,
  mechanism: Mechanism,
  carrier: Carrier | undefined,
  exchange: ChainExchange,
): true | undefined {
  if (attempt.kind === 'accepted') {
    exchange.principal = attempt.principal;
    exchange.acceptedBy = mechanism;
    exchange.acceptedIn = carrier;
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
  for (const { carriers } of chain.mechanisms) {
    for (const carrier of carriers) {
      if (carrier.place === kept) carrier.removeRivals(request);
      else carrier.remove(request);
    }
  }
}
