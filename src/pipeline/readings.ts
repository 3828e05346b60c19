import type { Refusal } from '../contracts/decision.js';
import type { RequestView } from '../contracts/request-view.js';
import { cgiHeaderName, lookalikesOf } from '../http/headers.js';
import { searchOf } from '../http/target.js';
import { inspectPath, MAX_READ_CHARACTERS, type PathInspection } from '../match/firewall.js';
import { type MatcherSensitivity, type Reading, readingsOf, type Spelling } from '../match/readings.js';
import { withValueReadings } from '../match/value-readings.js';
import type { Exchange } from './exchange.js';
import { findHostConflict } from './identify-client.js';
import type { Firewall } from './plan.js';
import { badPath, badRequest } from './responses/refusals.js';

/** Checks a raw path, with the oddities that the policy allows on it. */
export function inspectPathUnderPolicy(
  path: string,
  { relaxations, paths, sensitivity }: Firewall,
  request: RequestView,
): PathInspection {
  return inspectPath(path, (oddity, spelled) => {
    const [reading] = readingsOf([spelled], paths, sensitivity);
    return relaxations.some(({ where, allow }) => allow.includes(oddity) && where.find(request, reading as Reading));
  });
}

/** Sets `request.readings`, under all of which the request must pass. Refuses a request that has too many. */
export function listReadings(spellings: readonly Spelling[], exchange: Exchange): Refusal | undefined {
  const { request } = exchange;
  const { paths, sensitivity } = exchange.plan.firewall;
  request.readings = readingsOf(spellings, paths, sensitivity);
  if (sensitivity.testsValues) {
    const reason = findHostConflict(exchange);
    if (reason) return badRequest(reason);
    /**
     * Removes `X_Op` if a matcher tests `X-Op`. A spelling with dashes, or one that is tested too, stays and adds a
     * reading.
     */
    removeLookalikesOfTested(request, sensitivity);
    const readings = withValueReadings(request.readings, request, searchOf(request.url), sensitivity);
    if ('reason' in readings) return badRequest(readings.reason);
    request.readings = readings;
  }
  return request.readings.length * request.path.length > MAX_READ_CHARACTERS
    ? badPath('The path is too long for the number of ways in which it can be read.')
    : undefined;
}

/** Removes `X_Op` where `X-Op` is tested. A spelling with dashes, or one that is tested too, stays and adds a reading. */
function removeLookalikesOfTested(request: RequestView, sensitivity: MatcherSensitivity): void {
  const isTested = (name: string): boolean => sensitivity.checksOn(request.readings, 'header', name).length > 0;
  for (const name of sensitivity.checks.header.keys()) {
    for (const other of lookalikesOf(name, request.headers)) {
      if (other !== cgiHeaderName(other) && isTested(name) && !isTested(other)) request.removeExactHeader(other);
    }
  }
}
