import type { Refusal } from '../../contracts/decision.js';
import type { RequestView } from '../../contracts/request-view.js';
import { cgiHeaderName, countHeaderLines, isRepeated, MAX_HEADERS } from '../../http/headers.js';
import { hasTooManyParameters, MAX_PARAMETERS } from '../../http/query.js';
import { searchOf } from '../../http/target.js';
import { displayPath } from '../../match/characters.js';
import { inspectPath, type PathInspection } from '../../match/firewall.js';
import { type Reading, readingsOf, type Spelling } from '../../match/readings.js';
import type { Exchange } from '../exchange.js';
import { identifyClient } from '../identify-client.js';
import { findOtherPaths } from '../other-paths/find.js';
import { inspectPathUnderPolicy, listReadings } from '../readings.js';
import { enforcesNothing, recordRefusal } from '../report-mode.js';
import { badPath, badRequest } from '../responses/refusals.js';

const MAX_TARGET_LENGTH = 16 * 1024;
const TOO_MANY_HEADERS: Refusal = {
  code: 'too_many_headers',
  reason: `it has more than ${MAX_HEADERS} header lines`,
  detail: `The request has more than ${MAX_HEADERS} header lines.`,
};

/** Headers with which a client could make the application act on another method or path than the gate checked. */
export const OVERRIDE_HEADERS: ReadonlySet<string> = new Set([
  'x-http-method-override',
  'x-http-method',
  'x-method-override',
  'x-original-url',
  'x-rewrite-url',
]);
const OVERRIDE_LENGTHS: ReadonlySet<number> = new Set(Array.from(OVERRIDE_HEADERS, (name) => name.length));

/**
 * Refuses a request that the gate and the application could understand differently. For any other request, works out
 * the client, the readings and the other paths that the later steps use.
 */
export function applyFirewall(exchange: Exchange): Refusal | undefined {
  const { plan, request, dryRun } = exchange;
  const refusal = checkHeaders(exchange) ?? checkTarget(request) ?? checkPath(exchange);
  plan.cookies?.extractFrom(request);
  if (refusal) return refusal;
  if (dryRun) {
    const verdict = exchange.recorded.length > 0 ? 'would refuse it, and only reports that' : 'passed';
    const { length } = request.readings;
    dryRun.note('firewall', length > 1 ? `${verdict}, with ${length} readings` : verdict);
  }
  return undefined;
}

/** Also removes the override headers, and sets the client's address, host and scheme. */
function checkHeaders(exchange: Exchange): Refusal | undefined {
  const { request, input } = exchange;
  if (countHeaderLines(request.headers, input.rawHeaders) > MAX_HEADERS) return TOO_MANY_HEADERS;
  for (const name in request.headers) {
    if (isOverrideHeader(name) && name in request.headers) request.removeHeader(name);
  }
  if (isRepeated('authorization', request.headers.authorization, input.rawHeaders))
    return badRequest('two Authorization headers');
  if (isRepeated('host', request.headers.host, input.rawHeaders)) return badRequest('two Host headers');
  const reason = identifyClient(exchange);
  return reason ? badRequest(reason) : undefined;
}

function checkTarget(request: RequestView): Refusal | undefined {
  if (request.url === '') return badPath('The request target is not a path.');
  if (request.url.length > MAX_TARGET_LENGTH) return badPath('The request target is too long.');
  if (request.url.includes('#')) return badPath('The request target holds a raw #.');
  if (hasTooManyParameters(searchOf(request.url))) return badRequest(`more than ${MAX_PARAMETERS} query parameters`);
  return undefined;
}

function checkPath(exchange: Exchange): Refusal | undefined {
  const { plan, request } = exchange;
  const rawPath = request.path;
  const refusal = readPath(inspectPathUnderPolicy(rawPath, plan.firewall, request), exchange);
  return refusal && canOnlyReport(rawPath, exchange) ? recordRefusal(refusal, exchange) : refusal;
}

/** Decodes the path, and lists the request's readings and other paths. */
function readPath(inspection: PathInspection, exchange: Exchange): Refusal | undefined {
  const { request } = exchange;
  if ('refused' in inspection) return badPath(`The path holds ${inspection.refused}.`);
  request.path = displayPath(inspection.spellings[0]?.path ?? request.path);
  exchange.spellings = inspection.spellings;
  const refusal = listReadings(inspection.spellings, exchange);
  request.firstReading = request.readings[0];
  return refusal ?? findOtherPaths(exchange);
}

/** Whether a refused path can reach no chain that enforces. If so, leaves the exchange ready for the later steps. */
function canOnlyReport(rawPath: string, exchange: Exchange): boolean {
  const { plan, request } = exchange;
  if (plan.mode === 'enforce' && plan.chains.rows.every(({ value }) => value.mode === 'enforce')) return false;
  if (exchange.dryRun?.enforces) return false;
  const readingsOfPath = (spellings: readonly Spelling[]): readonly Reading[] =>
    readingsOf(spellings, plan.firewall.paths, plan.firewall.sensitivity);
  const withAllOddities = inspectPath(rawPath, () => true);
  if (readPath(withAllOddities, exchange) === undefined) {
    if (enforcesNothing(exchange)) return true;
    return [...request.readings, ...exchange.otherPaths.flatMap(({ spellings }) => readingsOfPath(spellings))].every(
      (reading) => exchange.onlyReports(plan.chains.find(request, reading)?.value),
    );
  }
  // The readings of such a path, as of one with `..`, are not known, so it could reach any chain.
  if (!enforcesNothing(exchange)) return false;
  exchange.isChainUncertain = true;
  exchange.otherPaths = [];
  request.readings = readingsOfPath([{ path: rawPath, changes: [], keepsEscapes: false }]);
  request.firstReading = request.readings[0];
  return true;
}

export function isOverrideHeader(name: string): boolean {
  return name[0] === 'x' && OVERRIDE_LENGTHS.has(name.length) && OVERRIDE_HEADERS.has(cgiHeaderName(name));
}
