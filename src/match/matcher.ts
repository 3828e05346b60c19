import { preferredMediaType } from '../http/accept.js';
import { headerValue } from '../http/headers.js';
import { isThenable } from '../util/maybe-promise.js';
import { type OneOrMany, toArray } from '../util/one-or-many.js';
import { AddressSet, requireAddress } from './address.js';
import { displayPath } from './characters.js';
import { type Glob, globMatches, parseWildcard } from './glob.js';
import { parseHost, parseMatcherText, parseMediaType, parseMethods, parsePath } from './matcher-syntax.js';
import { type PathPattern, PathRegex } from './path-pattern.js';
import { type Reading, valueUnder } from './readings.js';
import { type RequestInfo, withPath } from './request.js';

/** Maps each name to a value with `*` wildcards, or to `true` or `false` for present or absent. */
type ValueTests = Readonly<Record<string, string | boolean>>;

/** A matcher in object form. All the keys given must match. Where a key has a list, any one entry may match. */
export interface MatcherObject {
  /** A path pattern, such as `/users/{id}` or `/admin/**`. Default: every path. */
  readonly path?: OneOrMany<string>;
  /** A regular expression in RE2 syntax, which must match the whole decoded path. */
  readonly regex?: OneOrMany<string>;
  /** An HTTP method, in any letter case. `GET` also matches `HEAD`. Default: every method. */
  readonly method?: OneOrMany<string>;
  /** The host name, without a port. `*` is a wildcard. */
  readonly host?: OneOrMany<string>;
  /** The local port on which the request arrived. */
  readonly port?: OneOrMany<number | string>;
  /** Maps header names to a case-sensitive value with `*` wildcards, or to `true` or `false` for present or absent. */
  readonly header?: ValueTests;
  /**
   * Maps parameter names to a case-sensitive value with `*` wildcards, or to `true` or `false` for present or absent.
   */
  readonly query?: ValueTests;
  /** The media type that the client's `Accept` header prefers, such as `application/json` or `text/*`. */
  readonly accept?: OneOrMany<string>;
  /** The client's address, as an address or a CIDR range. If it is not known, the request gets 400 `bad_request`. */
  readonly ip?: OneOrMany<string>;
  /** The name of one of the policy's `lists`. Matches if any entry of that list does. */
  readonly list?: OneOrMany<string>;
  /** Excludes the requests that this matcher matches. */
  readonly except?: Matcher;
  /** A synchronous predicate, called for each reading. A truthy result is a match, and a promise gives 500. */
  readonly test?: (request: RequestInfo) => boolean;
}

/**
 * Selects requests: `/path`, `GET,POST /path`, an object of conditions, or a list of these of which any one matches.
 */
export type Matcher = OneOrMany<string | MatcherObject>;

export type ValueTest = readonly [name: string, wanted: Glob | boolean];

/** A clause's conditions other than path and method. */
export interface Conditions {
  readonly hosts: readonly Glob[] | undefined;
  readonly ports: readonly number[] | undefined;
  readonly headers: readonly ValueTest[];
  readonly query: readonly ValueTest[];
  readonly accept: readonly Glob[] | undefined;
  readonly addresses: AddressSet | undefined;
  readonly lists: readonly NamedList[] | undefined;
  readonly except: readonly Clause[];
  readonly test: MatcherObject['test'];
}

/** One alternative of a matcher. A field that is undefined matches every request. */
export interface Clause {
  /** The index, in the matcher's array, of the entry that this clause comes from. */
  readonly entry: number;
  readonly pattern: PathPattern | undefined;
  readonly regex: PathRegex | undefined;
  readonly methods: readonly string[] | undefined;
  readonly conditions: Conditions | undefined;
}

/** Whether any of a list's entries matches a request. */
export type ListEntries = (request: MatchedRequest, reading: Reading) => boolean;

/** A set of matchers that changes while the gate runs. */
export interface NamedList {
  readonly name: string;
  /** The list's configuration in the policy, which says where its entries come from. */
  readonly source: object;
  /** The list matches no request outside these clauses, whatever its entries are. */
  readonly within: readonly Clause[];
  /** Undefined if the list has not been loaded, or is past its `maxAge`. */
  entries(): ListEntries | undefined;
}

export type NamedLists = ReadonlyMap<string, NamedList>;

/** Thrown when a match depends on a list whose entries are unknown: assuming either result could let someone in. */
export class ListNotLoadedError extends Error {}

/** Thrown when a list's latest change may be half written, and only its earlier content matches the request. */
export class ListChangingError extends ListNotLoadedError {}

/** Supplies the result of a `test` function or a list to the analysis, which must not call or load them. */
export type AssumeMatch = (unknown: Conditions | NamedList, reading: Reading) => boolean;

/** A request with the state that matching needs. */
export interface MatchedRequest extends RequestInfo {
  readonly assume?: AssumeMatch | undefined;
  /** Each list's entries as this request first saw them, so that a refresh cannot change them midway. */
  seenLists?: Map<NamedList, ListEntries | undefined> | undefined;
}

const MATCH_ALL: Clause = {
  entry: 0,
  pattern: undefined,
  regex: undefined,
  methods: undefined,
  conditions: undefined,
};
const PATH_AND_METHOD: ReadonlySet<string> = new Set(['path', 'regex', 'method']);

/** Parses a matcher into its alternatives. An undefined matcher matches every request. */
export function toClauses(matcher: Matcher | undefined, lists?: NamedLists): Clause[] {
  if (matcher === undefined) return [MATCH_ALL];
  return toArray(matcher).flatMap((entry, index) => {
    if (typeof entry !== 'string') return objectClauses(entry, index, lists);
    const { pattern, methods } = parseMatcherText(entry);
    return [{ entry: index, pattern, regex: undefined, methods, conditions: undefined }];
  });
}

function objectClauses(entry: MatcherObject, index: number, lists: NamedLists | undefined): Clause[] {
  const methods = parseEach(entry.method, parseMethods)?.flat();
  const conditions = Object.keys(entry).every((key) => PATH_AND_METHOD.has(key))
    ? undefined
    : toConditions(entry, lists);
  const regexes = parseEach(entry.regex, (source) => new PathRegex(source)) ?? [undefined];
  return (parseEach(entry.path, parsePath) ?? [undefined]).flatMap((pattern) =>
    regexes.map((regex) => ({ entry: index, pattern, regex, methods, conditions })),
  );
}

function toConditions(entry: MatcherObject, lists: NamedLists | undefined): Conditions {
  return {
    hosts: parseEach(entry.host, (host) => parseWildcard(parseHost(host))),
    ports: parseEach(entry.port, Number),
    headers: valueTests(entry.header).map(([name, wanted]) => [name.toLowerCase(), wanted]),
    query: valueTests(entry.query),
    accept: parseEach(entry.accept, (type) => parseWildcard(parseMediaType(type))),
    addresses: entry.ip === undefined ? undefined : new AddressSet(toArray(entry.ip)),
    lists: parseEach(
      entry.list,
      (name) => lists?.get(name) ?? { name, source: {}, within: [MATCH_ALL], entries: () => undefined },
    ),
    except: entry.except === undefined ? [] : toClauses(entry.except, lists),
    test: entry.test,
  };
}

function parseEach<T, R>(values: OneOrMany<T> | undefined, parse: (value: T) => R): R[] | undefined {
  return values === undefined ? undefined : toArray(values).map((value) => parse(value));
}

function valueTests(tests: ValueTests = {}): ValueTest[] {
  return Object.entries(tests).map(([name, wanted]) => [
    name,
    typeof wanted === 'string' ? parseWildcard(wanted) : wanted,
  ]);
}

/** `patternHolds` skips the check of the path pattern, when the index has already shown that it matches. */
export function clauseMatches(
  clause: Clause,
  request: MatchedRequest,
  reading: Reading,
  patternHolds = false,
): boolean {
  const { methods, pattern, regex, conditions } = clause;
  return (
    (methods === undefined || methods.includes(request.method)) &&
    (patternHolds || pattern === undefined || pattern.matches(reading)) &&
    (regex === undefined || regex.matches(reading)) &&
    (conditions === undefined || conditionsHold(conditions, request, reading))
  );
}

function conditionsHold(conditions: Conditions, request: MatchedRequest, reading: Reading): boolean {
  const { hosts, ports, headers, query, accept, addresses, lists, except, test } = conditions;
  return (
    (hosts === undefined || anyGlobMatches(hosts, valueUnder(reading, 'host', '', request.host))) &&
    (ports === undefined || ports.some((port) => port === request.port)) &&
    headers.every(([name, wanted]) =>
      valueHolds(wanted, valueUnder(reading, 'header', name, headerValue(request.headers, name))),
    ) &&
    query.every(([name, wanted]) =>
      valueHolds(wanted, valueUnder(reading, 'query', name, request.query.get(name) ?? undefined)),
    ) &&
    (accept === undefined ||
      anyGlobMatches(accept, valueUnder(reading, 'accept', '', preferredMediaType(request.headers)))) &&
    (addresses === undefined || addresses.has(requireAddress(request.ip))) &&
    !except.some((clause) => clauseMatches(clause, request, reading)) &&
    (lists === undefined || lists.some((list) => listMatches(list, request, reading))) &&
    (test === undefined || (request.assume?.(conditions, reading) ?? runTest(test, request, reading)))
  );
}

function listMatches(list: NamedList, request: MatchedRequest, reading: Reading): boolean {
  if (!list.within.some((clause) => clauseMatches(clause, request, reading))) return false;
  if (request.assume) return request.assume(list, reading);
  request.seenLists ??= new Map();
  if (!request.seenLists.has(list)) request.seenLists.set(list, list.entries());
  const entries = request.seenLists.get(list);
  if (entries === undefined)
    throw new ListNotLoadedError(`the list ${list.name} has not been loaded, or is past its maxAge`);
  return entries(request, reading);
}

export function anyGlobMatches(globs: readonly Glob[], text: string | undefined): boolean {
  return text !== undefined && globs.some((glob) => globMatches(glob, text));
}

export function valueHolds(wanted: Glob | boolean, value: string | undefined): boolean {
  if (typeof wanted === 'boolean') return wanted === (value !== undefined);
  return value !== undefined && globMatches(wanted, value);
}

/** Throws on a promise or other thenable: as a match it could open a path, and as no match skip a denial. */
function runTest(test: (request: RequestInfo) => boolean, request: RequestInfo, reading: Reading): boolean {
  const result: unknown = test(withPath(request, displayPath(reading.ignoreCase ? reading.folded : reading.path)));
  if (!isThenable(result)) return Boolean(result);
  // An unhandled rejection would end the process. The request is refused anyway.
  Promise.resolve(result).catch(() => undefined);
  throw new Error("a matcher's `test` returned a promise, but must answer at once");
}

export function describeClause({ methods, pattern, regex, conditions }: Clause): string {
  const methodList = methods?.filter((method) => method !== 'HEAD' || !methods.includes('GET')).join(',');
  return [methodList, pattern?.source ?? regex?.regex.source ?? 'any path', conditions && 'with conditions']
    .filter(Boolean)
    .join(' ');
}
