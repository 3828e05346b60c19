import type { PatternSyntax, Place, SpringMatcher } from '../../model.js';
import {
  type Call,
  flatten,
  LibraryName,
  LibraryObject,
  textOf,
  Unknown,
  unreadOf,
  type Value,
} from '../run/values.js';

// Spring's request matchers, as its constructors and factory methods make them.

const STATIC_RESOURCES = ['/css/**', '/js/**', '/images/**', '/webjars/**', '/favicon.*', '/*/icon-*'];

export class MatcherValue extends LibraryObject {
  matcher: SpringMatcher;

  constructor(matcher: SpringMatcher) {
    super();
    this.matcher = matcher;
  }

  override call(call: Call): Value | undefined {
    const { matcher } = this;
    if (/^set[A-Z]/.test(call.name)) {
      const isMethod = call.name === 'setMethod' && matcher.kind === 'path';
      this.matcher = isMethod
        ? patternMatcher(matcher.syntax, matcher.pattern, call.args[0], call)
        : toMatcher(null, call);
      return null;
    }
    if (matcher.kind !== 'actuator') return undefined;
    if (call.name === 'excludingLinks') return new MatcherValue({ ...matcher, excludesLinks: true });
    const ids = call.name === 'excluding' ? endpointIds(call) : undefined;
    return ids && new MatcherValue({ ...matcher, excluded: [...matcher.excluded, ...ids] });
  }
}

export function anyOf(parts: readonly SpringMatcher[]): SpringMatcher {
  return parts.length === 1 ? (parts[0] as SpringMatcher) : { kind: 'or', parts };
}

export function toMatcher(value: Value | undefined, call: Pick<Call, 'name' | 'place'>): SpringMatcher {
  return value instanceof MatcherValue ? value.matcher : { kind: 'unread', unread: unreadOf(value, call) };
}

function isHttpMethod(value: Value | undefined): boolean {
  return value instanceof LibraryName && textOf(value) !== undefined;
}

/** `method` is an `HttpMethod`, its name, or null for any. */
export function patternMatcher(
  syntax: PatternSyntax | 'regex',
  pattern: Value | undefined,
  method: Value | undefined,
  call: Call,
  ignoreCase?: boolean,
): SpringMatcher {
  const name = method === null || method === undefined || method === '' ? undefined : textOf(method);
  const unreadMethod = method && name === undefined ? [toMatcher(method, call)] : [];
  if (typeof pattern !== 'string') {
    const unread = toMatcher(pattern, call);
    return name ? { kind: 'and', parts: [{ kind: 'method', method: name }, unread] } : unread;
  }
  const matcher: SpringMatcher =
    syntax === 'regex'
      ? { kind: 'regex', pattern, method: name, ignoreCase }
      : { kind: 'path', syntax, pattern, method: name, ignoreCase };
  return unreadMethod.length > 0 ? { kind: 'and', parts: [matcher, ...unreadMethod] } : matcher;
}

/** The arguments of `antMatchers` and its kin: perhaps a method, and then patterns or matchers. */
export function matcherOfArguments(syntax: PatternSyntax | 'regex', call: Call): SpringMatcher {
  const [first] = call.args;
  const hasMethod = isHttpMethod(first) || (first === null && call.args.length > 1);
  const items = flatten(call.args.slice(Number(hasMethod)));
  if (hasMethod && call.args.length === 1) return { kind: 'method', method: textOf(first) as string };
  const method = hasMethod ? first : undefined;
  const parts = items.map((item) =>
    item instanceof MatcherValue ? item.matcher : patternMatcher(syntax, item, method, call),
  );
  // A first argument that is not known may be a method, and the patterns then apply to that one alone.
  const mayBeMethod =
    (first instanceof Unknown || (first instanceof LibraryName && !hasMethod)) &&
    items.length > 1 &&
    !(first instanceof Unknown && first.unread.flag);
  return mayBeMethod ? toMatcher(first, call) : anyOf(parts);
}

/** `MvcRequestMatcher.Builder` and `PathPatternRequestMatcher.Builder`. */
export class MatcherBuilder extends LibraryObject {
  private readonly syntax: PatternSyntax;
  private readonly base: Value;

  constructor(syntax: PatternSyntax, base: Value = '') {
    super();
    this.syntax = syntax;
    this.base = base;
  }

  override call(call: Call): Value | undefined {
    const [first, second] = call.args;
    if (/^(servletPath|basePath)$/.test(call.name))
      return new MatcherBuilder(this.syntax, first === '/' ? '' : (first ?? ''));
    if (!/^(pattern|matcher|pathPattern)$/.test(call.name)) return undefined;
    const [method, pattern] =
      second !== undefined ? [first, second] : isHttpMethod(first) ? [first, '/**'] : [null, first];
    const whole =
      typeof this.base !== 'string' ? this.base : typeof pattern === 'string' ? this.base + pattern : pattern;
    return new MatcherValue(patternMatcher(this.syntax, whole, method, call));
  }
}

/** `HealthEndpoint.class` is `health`. Undefined if one is not known. */
function endpointIds({ args }: Call): string[] | undefined {
  const ids = flatten(args).map((arg) => {
    if (typeof arg === 'string') return arg;
    const name =
      arg instanceof LibraryName
        ? /^(Health|Info|Prometheus|Metrics|Shutdown|Loggers|Beans|Mappings)(Scrape)?Endpoint\.class/.exec(
            arg.name,
          )?.[1]
        : undefined;
    return name?.toLowerCase();
  });
  return ids.includes(undefined) ? undefined : (ids as string[]);
}

function actuator(place: Place, ids: readonly string[] | undefined): SpringMatcher {
  return { kind: 'actuator', place, ids, excluded: [], excludesLinks: false };
}

export function dispatchMatcher(call: Call): SpringMatcher {
  const [first] = call.args;
  const method = isHttpMethod(first) ? textOf(first) : undefined;
  const given = flatten(call.args.slice(method ? 1 : 0));
  const types = given.map((type) =>
    type instanceof LibraryName ? /\b(FORWARD|INCLUDE|REQUEST|ASYNC|ERROR)$/.exec(type.name)?.[1] : undefined,
  );
  return types.includes(undefined)
    ? toMatcher(given[types.indexOf(undefined)], call)
    : { kind: 'dispatch', types: types as string[], method };
}

class StaticResources extends LibraryObject {
  private readonly patterns: readonly string[];

  constructor(patterns: readonly string[]) {
    super();
    this.patterns = patterns;
  }

  override call(call: Call): Value | undefined {
    if (call.name !== 'atCommonLocations') return undefined;
    return new MatcherValue(anyOf(this.patterns.map((pattern) => patternMatcher('ant', pattern, null, call))));
  }
}

function matcherOf(name: string, call: Call): SpringMatcher | undefined {
  const [first, second, third] = call.args;
  const parts = (): SpringMatcher[] => flatten(call.args).map((part) => toMatcher(part, call));
  const withMethodFirst = (syntax: PatternSyntax | 'regex'): SpringMatcher =>
    second !== undefined ? patternMatcher(syntax, second, first, call) : matcherOfArguments(syntax, call);
  switch (name) {
    case 'new AntPathRequestMatcher':
      return third === undefined || typeof third === 'boolean'
        ? patternMatcher('ant', first, second, call, third === undefined ? undefined : !third)
        : undefined;
    case 'new RegexRequestMatcher':
      return third === undefined || typeof third === 'boolean'
        ? patternMatcher('regex', first, second, call, third)
        : undefined;
    case 'new MvcRequestMatcher':
      return patternMatcher('mvc', second, null, call);
    case 'new PathPatternParserServerWebExchangeMatcher':
      return patternMatcher('pathPattern', first, second, call);
    case 'AntPathRequestMatcher.antMatcher':
      return withMethodFirst('ant');
    case 'RegexRequestMatcher.regexMatcher':
      return withMethodFirst('regex');
    case 'PathPatternRequestMatcher.pathPattern':
      return withMethodFirst('pathPattern');
    case 'ServerWebExchangeMatchers.pathMatchers':
      return matcherOfArguments('pathPattern', call);
    case 'ServerWebExchangeMatchers.anyExchange':
      return { kind: 'any' };
    case 'new OrRequestMatcher':
    case 'new OrServerWebExchangeMatcher':
    case 'RequestMatchers.anyOf':
    case 'ServerWebExchangeMatchers.matchers':
      return anyOf(parts());
    case 'new AndRequestMatcher':
    case 'new AndServerWebExchangeMatcher':
    case 'RequestMatchers.allOf':
      return { kind: 'and', parts: parts() };
    case 'new NegatedRequestMatcher':
    case 'new NegatedServerWebExchangeMatcher':
    case 'RequestMatchers.not':
      return { kind: 'not', part: toMatcher(first, call) };
    case 'new RequestHeaderRequestMatcher':
      return typeof first === 'string' && (second === undefined || typeof second === 'string')
        ? { kind: 'header', name: first, value: second }
        : undefined;
    case 'new IpAddressMatcher':
      return typeof first === 'string' ? { kind: 'ip', range: first } : undefined;
    case 'new DispatcherTypeRequestMatcher':
      return second === undefined ? dispatchMatcher(call) : undefined;
    case 'EndpointRequest.toAnyEndpoint':
      return actuator(call.place, undefined);
    case 'EndpointRequest.to':
      return endpointIds(call) && actuator(call.place, endpointIds(call));
    default:
      return undefined;
  }
}

/** `property` gives the value of one of the application's properties, or its default. */
export function callMatcherFunction(
  name: string,
  call: Call,
  version: number | undefined,
  property: (name: string, otherwise: string) => Value,
): Value | undefined {
  if (/^new (MvcRequestMatcher\.)?Builder$/.test(name) && call.text.includes('MvcRequestMatcher'))
    return new MatcherBuilder('mvc');
  if (name === 'PathPatternRequestMatcher.withDefaults') return new MatcherBuilder('pathPattern');
  // Before Boot 2.3, the icons had other patterns.
  if (name === 'PathRequest.toStaticResources')
    return version !== undefined && version >= 5.04 ? new StaticResources(STATIC_RESOURCES) : undefined;
  if (name === 'PathRequest.toH2Console') {
    const path = property('spring.h2.console.path', '/h2-console');
    return new MatcherValue(patternMatcher('ant', typeof path === 'string' ? `${path}/**` : path, null, call));
  }
  const matcher = matcherOf(name, call);
  return matcher && new MatcherValue(matcher);
}
