import type { Refusal } from '../../contracts/decision.js';
import type { GateRequest, RequestView } from '../../contracts/request-view.js';
import { countHeaderLines, isRepeated, lookalikesOf, looseName, MAX_HEADERS } from '../../http/headers.js';
import { hasTooManyParameters, MAX_PARAMETERS } from '../../http/query.js';
import { searchOf } from '../../http/target.js';
import { displayPath } from '../../match/characters.js';
import { type Inspection, inspectPath, MAX_READ_CHARACTERS } from '../../match/firewall.js';
import { type Reading, readingsOf, type Sensitivity, type Spelling } from '../../match/readings.js';
import { withValueReadings } from '../../match/value-readings.js';
import type { Exchange } from '../exchange.js';
import { hostConflict, identifyClient } from '../identify-client.js';
import type { Firewall } from '../plan.js';

const MAX_TARGET_LENGTH = 16 * 1024;
const TOO_MANY_HEADERS: Refusal = {
  code: 'too_many_headers',
  reason: `it has more than ${MAX_HEADERS} header lines`,
  detail: `The request has more than ${MAX_HEADERS} header lines.`,
};

/** Headers with which a client could make the application act on another method or path than the gate judged. */
const OVERRIDES: ReadonlySet<string> = new Set([
  'x-http-method-override',
  'x-http-method',
  'x-method-override',
  'x-original-url',
  'x-rewrite-url',
]);
const OVERRIDE_LENGTHS: ReadonlySet<number> = new Set(Array.from(OVERRIDES, (name) => name.length));

export function isOverrideHeader(name: string): boolean {
  return name[0] === 'x' && OVERRIDE_LENGTHS.has(name.length) && OVERRIDES.has(looseName(name));
}

/** The firewall: makes sure that the gate and the router see the same request, and lists its readings. */
export function screen(exchange: Exchange): Refusal | undefined {
  const { plan, request, input } = exchange;
  if (countHeaderLines(request.headers, input.rawHeaders) > MAX_HEADERS) return TOO_MANY_HEADERS;
  const fault = screenHeaders(request, input) ?? identifyClient(exchange);
  if (fault) return badRequest(fault);
  if (request.url === '') return badPath('The request target is not a path.');
  if (request.url.length > MAX_TARGET_LENGTH) return badPath('The request target is too long.');
  if (request.url.includes('#')) return badPath('The request target holds a raw #.');
  if (hasTooManyParameters(searchOf(request.url))) return badRequest(`more than ${MAX_PARAMETERS} query parameters`);

  const inspection = inspect(request.path, plan.firewall, request);
  if ('refused' in inspection) return badPath(`The path holds ${inspection.refused}.`);
  request.path = displayPath(inspection.spellings[0]?.path ?? request.path);
  exchange.spellings = inspection.spellings;
  const refusal = listReadings(inspection.spellings, exchange);
  request.firstReading = request.readings[0];
  return refusal;
}

/** Checks a raw path, with the oddities that the policy allows on it. */
export function inspect(path: string, { relaxations, paths, sensitivity }: Firewall, request: RequestView): Inspection {
  return inspectPath(path, (oddity, spelled) => {
    const [reading] = readingsOf([spelled], paths, sensitivity);
    return relaxations.some(({ where, allow }) => allow.includes(oddity) && where.find(request, reading as Reading));
  });
}

/** Sets the readings that the request must pass. */
export function listReadings(spellings: readonly Spelling[], exchange: Exchange): Refusal | undefined {
  const { request } = exchange;
  const { paths, sensitivity } = exchange.plan.firewall;
  request.readings = readingsOf(spellings, paths, sensitivity);
  if (sensitivity.testsValues) {
    const fault = hostConflict(exchange);
    if (fault) return badRequest(fault);
    removeLookalikesOfTested(request, sensitivity);
    const readings = withValueReadings(request.readings, request, searchOf(request.url), sensitivity);
    if ('fault' in readings) return badRequest(readings.fault);
    request.readings = readings;
  }
  return request.readings.length * request.path.length > MAX_READ_CHARACTERS
    ? badPath('The path is too long for the number of ways in which it can be read.')
    : undefined;
}

/** Removes `X_Op` where `X-Op` is tested. A spelling with dashes, or one that is tested too, stays and adds a reading. */
function removeLookalikesOfTested(request: RequestView, sensitivity: Sensitivity): void {
  const isTested = (name: string): boolean => sensitivity.checksOn(request.readings, 'header', name).length > 0;
  for (const name of sensitivity.checks.header.keys()) {
    for (const other of lookalikesOf(name, request.headers)) {
      if (other !== looseName(other) && isTested(name) && !isTested(other)) request.removeSpelling(other);
    }
  }
}

export function badPath(detail: string): Refusal {
  return { code: 'bad_path', reason: detail, detail };
}

export function badRequest(fault: string): Refusal {
  const detail = `The request has ${fault}.`;
  return { code: 'bad_request', reason: detail, detail };
}

function screenHeaders(request: RequestView, { rawHeaders }: GateRequest): string | undefined {
  for (const name in request.headers) {
    if (isOverrideHeader(name) && name in request.headers) request.removeHeader(name);
  }
  if (isRepeated('authorization', request.headers, rawHeaders)) return 'two Authorization headers';
  return isRepeated('host', request.headers, rawHeaders) ? 'two Host headers' : undefined;
}
