import type { AddressSet } from '../match/address.js';
import { displayPath } from '../match/characters.js';
import { inspectPath, MAX_READ_CHARACTERS, type Oddity } from '../match/firewall.js';
import { type PathSettings, type Reading, readingsOf, type Sensitivity, withOccurrences } from '../match/readings.js';
import { queryValues } from '../match/request.js';
import type { MatchTable } from '../match/table.js';
import type { Refusal } from './decision.js';
import { applyForwarded } from './forwarded.js';
import { type GateRequest, looseName, type RequestView } from './request-view.js';

export interface Firewall {
  readonly proxies: AddressSet | undefined;
  readonly relaxations: readonly { readonly where: MatchTable<unknown>; readonly allow: readonly Oddity[] }[];
  readonly paths: PathSettings;
  readonly sensitivity: Sensitivity;
}

const MAX_TARGET_LENGTH = 16 * 1024;
const MAX_OCCURRENCES = 32;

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
export function screen(firewall: Firewall, request: RequestView, input: GateRequest): Refusal | undefined {
  const fault = screenHeaders(request, input) ?? identifyClient(request, firewall.proxies);
  if (fault) return badRequest(fault);
  if (request.url === '') return badPath('The request target is not a path.');
  if (request.url.length > MAX_TARGET_LENGTH) return badPath('The request target is too long.');
  if (request.url.includes('#')) return badPath('The request target holds a raw #.');

  for (const name of firewall.sensitivity.headerNames) request.removeLookalikes(name);

  const { relaxations, paths, sensitivity } = firewall;
  const inspection = inspectPath(request.path, (oddity, spelled) => {
    const [reading] = readingsOf([spelled], paths, sensitivity);
    return relaxations.some(({ where, allow }) => allow.includes(oddity) && where.find(request, reading as Reading));
  });
  if ('refused' in inspection) return badPath(`The path holds ${inspection.refused}.`);
  request.path = displayPath(inspection.spellings[0]?.path ?? request.path);

  const readings = readingsOf(inspection.spellings, paths, sensitivity);
  const occurrences = countOccurrences(request, readings, sensitivity);
  if (occurrences > MAX_OCCURRENCES) return badRequest(`more than ${MAX_OCCURRENCES} values for a query parameter`);
  if (readings.length * occurrences * request.path.length > MAX_READ_CHARACTERS) {
    return badPath('The path is too long for the number of ways in which it can be read.');
  }
  request.readings = occurrences === 1 ? readings : withOccurrences(readings, occurrences);
  return undefined;
}

/** The most values that a query parameter has, among those that a matcher tests on this path. */
function countOccurrences(request: RequestView, readings: readonly Reading[], { queryNames }: Sensitivity): number {
  let most = 1;
  for (const [name, patterns] of queryNames) {
    const count = queryValues(request.query, name).length;
    if (count > most && patterns.some((pattern) => readings.some((reading) => pattern?.matches(reading) ?? true)))
      most = count;
  }
  return most;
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
  if (isRepeated('authorization', request, rawHeaders)) return 'two Authorization headers';
  return isRepeated('host', request, rawHeaders) ? 'two Host headers' : undefined;
}

export function isRepeated(name: string, request: RequestView, rawHeaders: readonly string[] | undefined): boolean {
  const value = request.headers[name];
  if (rawHeaders === undefined || value === undefined) return Array.isArray(value);
  let count = 0;
  for (let at = 0; at < rawHeaders.length; at += 2) {
    const other = rawHeaders[at] as string;
    if (other.length === name.length && other.toLowerCase() === name) count++;
  }
  return count > 1;
}

const AUTHORITY = /^(?:([\w.~-]*?)\.?|(\[[0-9a-f:.]+\]))(?::\d{0,5})?$/i;

// Nearly every request names the same host as the one before.
let lastAuthority = '';
let lastHost: string | undefined = '';

/** The host name of `host:port`, or undefined when parsers could disagree about it. */
function hostOf(authority: string): string | undefined {
  if (authority !== lastAuthority) {
    const [, name, ipv6] = AUTHORITY.exec(authority) ?? [];
    lastHost = name?.endsWith('.') ? undefined : (name ?? ipv6)?.toLowerCase();
    lastAuthority = authority;
  }
  return lastHost;
}

function identifyClient(request: RequestView, proxies: AddressSet | undefined): string | undefined {
  request.authority = request.header('host') ?? request.header(':authority') ?? '';
  if (request.peer !== undefined && proxies?.has(request.peer)) {
    // The proxy may have copied it into X-Forwarded-Host, where a comma starts another value.
    if (request.authority.includes(',')) return 'a malformed host';
    const fault = applyForwarded(request, proxies);
    if (fault) return fault;
  }
  const host = hostOf(request.authority);
  if (host === undefined) return 'a malformed host';
  request.host = host;
  return undefined;
}
