// Spring configurations made by hand, as the readers would record them.
import { SpringApplication } from '../../src/spring/policy/application.js';
import { fingerprinter } from '../../src/spring/policy/fingerprint.js';

export const at = (line, file = 'Config.java') => ({ file, line });
const pathIn = (syntax) => (pattern, method) => ({ kind: 'path', syntax, pattern, method });
export const [ant, mvc, pathPattern, plain] = ['ant', 'mvc', 'pathPattern', 'default'].map(pathIn);
export const ANY = { kind: 'any' };
export const either = (...parts) => ({ kind: 'or', parts });
export const unread = (what, line = 90) => ({ kind: 'unread', unread: { place: at(line), what } });
export const onlyIf = (matcher, what) => ({ kind: 'and', parts: [matcher, unread(what)] });
export const role = (...names) => ({ kind: 'role', names });
export const authority = (...names) => ({ kind: 'authority', names });

/** Each rule is a matcher and an access. The first stands on line 11 of the chain's file, the second on 12, and so on. */
export function chain(rules, { place = at(10), ...rest } = {}) {
  return {
    name: 'web',
    place,
    stack: 'servlet',
    style: 'authorizeHttpRequests',
    order: 2147483647,
    match: undefined,
    rules: rules.map(([matcher, access], index) => ({
      place: at(place.line + 1 + index, place.file),
      call: matcher === ANY ? 'anyRequest' : 'matchers',
      matcher,
      access: typeof access === 'string' ? { kind: access } : access,
    })),
    logins: [],
    hasCsrf: true,
    hasCors: false,
    hasAnonymous: true,
    filters: [],
    ...rest,
  };
}

export const LEGACY = { style: 'authorizeRequests' };
export const REACTIVE = { stack: 'reactive', style: 'authorizeExchange', hasAnonymous: false };
export const taking = (pattern) => ({ match: { place: at(9), matcher: ant(pattern) } });
export const ignoring = (matcher) => ({ ignored: [{ place: at(5), call: 'ignoring', matcher }] });

/** `version` is such as '6.2', or null if it is not known. */
export function application(version, chains, { values = {}, project: extra, placeholders, ...rest } = {}) {
  const properties = {
    get: (name) => values[name],
    list: (name) => values[name]?.split(','),
    hasBelow: (name) => Object.keys(values).some((key) => key.startsWith(`${name}.`)),
  };
  const sources = { code: [], xml: [], factories: [] };
  const project = {
    ...sources,
    version: version?.split('.').map(Number),
    isBoot: false,
    hasMvc: true,
    properties,
    ...extra,
  };
  const configuration = { ignored: [], inactive: [], unread: [], chains: [chains].flat(), ...rest };
  const shared = placeholders && { byKey: placeholders, fingerprint: fingerprinter(project, configuration) };
  return new SpringApplication(project, configuration, shared);
}

export function explained(app, request, as, headers = {}) {
  const [method, url] = request.split(' ');
  return app.compiled.dialect.explain({ method, url, headers }, as);
}

/** The outcome and the line that decides it, such as "allow 12". */
export function answer(app, request, as) {
  const { outcome, source } = explained(app, request, as);
  return `${outcome} ${source?.split(':')[1] ?? ''}`.trim();
}
