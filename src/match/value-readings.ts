import { acceptReadings } from '../http/accept.js';
import { headerValue, lookalikesOf } from '../http/headers.js';
import { hostReadings } from '../http/host.js';
import { queryReader } from '../http/query.js';
import type { AlternativeValue, MatcherSensitivity, Reading, ValueKind } from './readings.js';
import type { RequestInfo } from './request.js';

const MAX_VALUES = 32;
const MAX_READINGS = 1024;

/** The values that servers may read for one header, query parameter, `Accept` or host. The usual one comes first. */
type Candidates = readonly [kind: ValueKind, name: string, values: readonly (string | undefined)[]];

/**
 * Combines the readings of a path with those of each value that matchers test on that path. `reason` completes the
 * sentence "The request has ...".
 */
export function withValueReadings(
  pathReadings: readonly Reading[],
  request: RequestInfo,
  search: string,
  sensitivity: MatcherSensitivity,
): readonly Reading[] | { readonly reason: string } {
  let readings = pathReadings;
  for (const [kind, name, values] of candidatesIn(request, search, sensitivity)) {
    const checks = values.length > 1 ? sensitivity.checksOn(pathReadings, kind, name) : [];
    if (checks.length === 0) continue;
    // The extra 1 is for the values of a repeated parameter joined by commas.
    if (values.length > MAX_VALUES + 1) return { reason: `more than ${MAX_VALUES} values for ${describe(kind, name)}` };
    // Values on which every matcher agrees need only one reading.
    const answers = values.map((value) => checks.map((check) => Number(check.holds(value))).join(''));
    const [usual, ...others] = values.filter((_value, index) => answers.indexOf(answers[index] as string) === index);
    if (readings.length * (others.length + 1) > MAX_READINGS)
      return { reason: `more than ${MAX_READINGS} ways in which it can be read` };
    const earlier = readings;
    readings = earlier.concat(
      ...others.map((value) => earlier.map((reading) => withValue(reading, { kind, name, usual, value }))),
    );
  }
  return readings;
}

function candidatesIn({ headers, host }: RequestInfo, search: string, { checks }: MatcherSensitivity): Candidates[] {
  const candidates: Candidates[] = [];
  if (search !== '' && checks.query.size > 0) {
    const valuesOf = queryReader(search);
    for (const name of checks.query.keys()) candidates.push(['query', name, valuesOf(name)]);
  }
  for (const name of checks.header.keys()) {
    const values = [name, ...lookalikesOf(name, headers)].map((spelling) => headerValue(headers, spelling));
    candidates.push(['header', name, values]);
  }
  if (checks.accept.size > 0) candidates.push(['accept', '', acceptReadings(headers)]);
  if (checks.host.size > 0) candidates.push(['host', '', hostReadings(host)]);
  return candidates;
}

/** The reading's name is logged, so it leaves out the value, which may be a secret. */
function withValue(reading: Reading, other: AlternativeValue): Reading {
  const name = `${reading.name}, ${other.value === undefined ? 'without' : 'with another reading of'} ${describe(other.kind, other.name)}`;
  return { ...reading, name, alternativeValues: [...reading.alternativeValues, other] };
}

function describe(kind: ValueKind, name: string): string {
  return { query: `the query parameter ${name}`, header: `the header ${name}`, accept: 'Accept', host: 'the host' }[
    kind
  ];
}
