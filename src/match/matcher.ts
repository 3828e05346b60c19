import { AddressSet, knownAddress } from './address.js';
import { displayPath } from './characters.js';
import { type Glob, globMatches, wildcard } from './glob.js';
import { parseHost, parseMatcherText, parseMediaType, parseMethods, parsePath } from './matcher-syntax.js';
import { many, type OneOrMany } from './one-or-many.js';
import { type PathPattern, PathRegex } from './path-matcher.js';
import type { Reading } from './readings.js';
import { headerValue, preferredMediaType, queryValues, type RequestInfo, withPath } from './request.js';

/** A value with `*` wildcards, or `true` and `false` for present and absent. */
type ValueTests = Readonly<Record<string, string | boolean>>;

/** All the keys given must hold. Where a key has a list, any one entry will do. */
export interface MatcherObject {
  readonly path?: OneOrMany<string>;
  readonly regex?: OneOrMany<string>;
  readonly method?: OneOrMany<string>;
  readonly host?: OneOrMany<string>;
  readonly port?: OneOrMany<number | string>;
  readonly header?: ValueTests;
  readonly query?: ValueTests;
  readonly accept?: OneOrMany<string>;
  readonly ip?: OneOrMany<string>;
  readonly except?: Matcher;
  readonly test?: (request: RequestInfo) => boolean;
}

/** `/path`, `GET,POST /path`, an object, or a list of which any one matches. */
export type Matcher = OneOrMany<string | MatcherObject>;

export type ValueTest = readonly [name: string, wanted: Glob | boolean];

/** What a clause asks beyond its path and method. */
export interface Conditions {
  readonly hosts: readonly Glob[] | undefined;
  readonly ports: readonly number[] | undefined;
  readonly headers: readonly ValueTest[];
  readonly query: readonly ValueTest[];
  readonly accept: readonly Glob[] | undefined;
  readonly addresses: AddressSet | undefined;
  readonly except: readonly Clause[];
  readonly test: MatcherObject['test'];
}

/** One alternative of a matcher. A part that is undefined takes everything. */
export interface Clause {
  /** The index of the list entry that it comes from. */
  readonly entry: number;
  readonly pattern: PathPattern | undefined;
  readonly regex: PathRegex | undefined;
  readonly methods: readonly string[] | undefined;
  readonly conditions: Conditions | undefined;
}

/** Answers for a `test` function, which the analysis must not call. */
export type Assume = (conditions: Conditions, reading: Reading) => boolean;

export type MatchedRequest = RequestInfo & { readonly assume?: Assume | undefined };

const EVERYTHING: Clause = {
  entry: 0,
  pattern: undefined,
  regex: undefined,
  methods: undefined,
  conditions: undefined,
};
const PATH_AND_METHOD: ReadonlySet<string> = new Set(['path', 'regex', 'method']);

/** A matcher as alternatives. No matcher at all takes every request. */
export function toClauses(matcher: Matcher | undefined): Clause[] {
  if (matcher === undefined) return [EVERYTHING];
  return many(matcher).flatMap((entry, index) => {
    if (typeof entry !== 'string') return objectClauses(entry, index);
    const { pattern, methods } = parseMatcherText(entry);
    return [{ entry: index, pattern, regex: undefined, methods, conditions: undefined }];
  });
}

function objectClauses(entry: MatcherObject, index: number): Clause[] {
  const methods = each(entry.method, parseMethods)?.flat();
  const conditions = Object.keys(entry).every((key) => PATH_AND_METHOD.has(key)) ? undefined : toConditions(entry);
  const regexes = each(entry.regex, (source) => new PathRegex(source)) ?? [undefined];
  return (each(entry.path, parsePath) ?? [undefined]).flatMap((pattern) =>
    regexes.map((regex) => ({ entry: index, pattern, regex, methods, conditions })),
  );
}

function toConditions(entry: MatcherObject): Conditions {
  return {
    hosts: each(entry.host, (host) => wildcard(parseHost(host))),
    ports: each(entry.port, Number),
    headers: valueTests(entry.header).map(([name, wanted]) => [name.toLowerCase(), wanted]),
    query: valueTests(entry.query),
    accept: each(entry.accept, (type) => wildcard(parseMediaType(type))),
    addresses: entry.ip === undefined ? undefined : new AddressSet(many(entry.ip)),
    except: entry.except === undefined ? [] : toClauses(entry.except),
    test: entry.test,
  };
}

function each<T, R>(values: OneOrMany<T> | undefined, parse: (value: T) => R): R[] | undefined {
  return values === undefined ? undefined : many(values).map((value) => parse(value));
}

function valueTests(tests: ValueTests = {}): ValueTest[] {
  return Object.entries(tests).map(([name, wanted]) => [name, typeof wanted === 'string' ? wildcard(wanted) : wanted]);
}

/** `patternHolds` spares the check of the pattern when the index has already proved it. */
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
  const { hosts, ports, headers, query, accept, addresses, except, test } = conditions;
  return (
    (hosts === undefined || anyGlobMatches(hosts, request.host)) &&
    (ports === undefined || ports.some((port) => port === request.port)) &&
    headers.every(([name, wanted]) => valueHolds(wanted, headerValue(request.headers, name))) &&
    query.every(([name, wanted]) => valueHolds(wanted, queryValue(request, name, reading))) &&
    (accept === undefined || anyGlobMatches(accept, preferredMediaType(request.headers))) &&
    (addresses === undefined || addresses.has(knownAddress(request.ip))) &&
    !except.some((clause) => clauseMatches(clause, request, reading)) &&
    (test === undefined || (request.assume?.(conditions, reading) ?? runTest(test, request, reading)))
  );
}

function anyGlobMatches(globs: readonly Glob[], text: string): boolean {
  return globs.some((glob) => globMatches(glob, text));
}

function valueHolds(wanted: Glob | boolean, value: string | undefined): boolean {
  if (typeof wanted === 'boolean') return wanted === (value !== undefined);
  return value !== undefined && globMatches(wanted, value);
}

function queryValue(request: RequestInfo, name: string, reading: Reading): string | undefined {
  if (reading.occurrence === 0) return request.query.get(name) ?? undefined;
  const values = queryValues(request.query, name);
  return values[reading.occurrence] ?? values.at(-1);
}

function runTest(test: (request: RequestInfo) => boolean, request: RequestInfo, reading: Reading): boolean {
  const answer: unknown = test(withPath(request, displayPath(reading.ignoreCase ? reading.folded : reading.path)));
  if (!(answer instanceof Promise)) return Boolean(answer);
  // Its failure must not end the process; the request is refused anyway.
  answer.catch(() => undefined);
  throw new Error("a matcher's `test` returned a promise, but must answer at once");
}
