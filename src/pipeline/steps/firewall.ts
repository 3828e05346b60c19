import type { Refusal } from '../../contracts/decision.js';
import type { RequestView } from '../../contracts/request-view.js';
import { cgiHeaderName, countHeaderLines, isRepeated, MAX_HEADERS } from '../../http/headers.js';
import { hasTooManyParameters, MAX_PARAMETERS } from '../../http/query.js';
import { searchOf } from '../../http/target.js';
import { displayPath } from '../../match/characters.js';
import type { Exchange } from '../exchange.js';
import { identifyClient } from '../identify-client.js';
import { findOtherPaths } from '../other-paths/find.js';
import { inspectPathUnderPolicy, listReadings } from '../readings.js';
import { badPath, badRequest } from '../responses/refusals.js';

const MAX_TARGET_LENGTH = 16 * 1024;
const TOO_MANY_HEADERS: Refusal = {
  code: 'too_many_headers',
  reason: `it has more than ${MAX_HEADERS} header lines`,
  detail: `The request has more than ${MAX_HEADERS} header lines.`,
};

/** Headers with which a client could make the application act on another method or path than the gate checked. */
const OVERRIDE_HEADERS: ReadonlySet<string> = new Set([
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
  const refusal = checkHeaders(exchange) ?? checkTarget(request) ?? readPath(exchange) ?? findOtherPaths(exchange);
  plan.cookies?.extractFrom(request);
  if (refusal) return refusal;
  dryRun?.note('firewall', request.readings.length > 1 ? `passed, with ${request.readings.length} readings` : 'passed');
  return undefined;
}

/** Also removes the override headers, and sets the client's address, host and scheme. */
function checkHeaders(exchange: Exchange): Refusal | undefined {
  const { request, input } = exchange;
  if (countHeaderLines(request.headers, input.rawHeaders) > MAX_HEADERS) return TOO_MANY_HEADERS;
  for (const name in request.headers) {
    if (isOverrideHeader(name) && name in request.headers) request.removeHeader(name);
  }
  if (isRepeated('authorization', request.headers, input.rawHeaders)) return badRequest('two Authorization headers');
  if (isRepeated('host', request.headers, input.rawHeaders)) return badRequest('two Host headers');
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

/** Decodes the path and lists the request's readings. */
function readPath(exchange: Exchange): Refusal | undefined {
  const { plan, request } = exchange;
  const inspection = inspectPathUnderPolicy(request.path, plan.firewall, request);
  if ('refused' in inspection) return badPath(`The path holds ${inspection.refused}.`);
  request.path = displayPath(inspection.spellings[0]?.path ?? request.path);
  exchange.spellings = inspection.spellings;
  const refusal = listReadings(inspection.spellings, exchange);
  request.firstReading = request.readings[0];
  return refusal;
}

export function isOverrideHeader(name: string): boolean {
  return name[0] === 'x' && OVERRIDE_LENGTHS.has(name.length) && OVERRIDE_HEADERS.has(cgiHeaderName(name));
}
