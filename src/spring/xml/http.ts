import { isUnread, type SpringChain, type SpringLogin, type SpringRule } from '../model.js';
import { select, type XmlElement } from '../project/xml-document.js';
import { type Beans, unreadBean } from './beans.js';
import { matcherOf } from './matchers.js';
import { customFilter, isInterceptor, rulesIn, unreadRules } from './rules.js';

/** A chain before its position is known. */
export type XmlChain = Omit<SpringChain, 'order'>;

const LOGINS: readonly (readonly [element: string, kind: SpringLogin['kind'], isAutomatic: boolean])[] = [
  ['logout', 'logout', true],
  ['oauth2-login', 'oauth2Login', false],
  ['saml2-login', 'saml2Login', false],
  ['form-login', 'formLogin', true],
  ['oauth2-resource-server', 'oauth2ResourceServer', false],
  ['http-basic', 'httpBasic', true],
];

/** A chain without filters for the requests of an `http`, `filter-chain` or `intercept-url`. */
export function emptyChain(element: XmlElement, owner: XmlElement, beans: Beans): XmlChain {
  const { place, attributes } = element;
  const matcher = matcherOf(element, owner, beans);
  const pattern = beans.attribute(element, 'pattern');
  return {
    name: attributes.name ?? attributes.id ?? (typeof pattern === 'string' ? pattern : element.name),
    place,
    stack: 'servlet',
    style: undefined,
    match: matcher.kind === 'any' ? undefined : { place, matcher },
    rules: [],
    logins: [],
    hasCsrf: false,
    hasCors: false,
    hasAnonymous: false,
    filters: [],
  };
}

/** The chain of an `http`, after those that 3.0 makes of each `filters="none"` in it. */
export function chainsOfHttp(http: XmlElement, beans: Beans): XmlChain[] {
  const { attributes, children } = http;
  const empty = emptyChain(http, http, beans);
  if (attributes.security === 'none') return [{ ...empty, isUnfiltered: true }];
  const unfiltered = select(http, 'intercept-url')
    .filter((rule) => rule.attributes.filters === 'none')
    .map((rule) => emptyChain({ ...rule, attributes: { pattern: rule.attributes.pattern } }, http, beans))
    .map((chain) => ({ ...chain, isUnfiltered: true }));
  const { version } = beans.project;
  const [csrf] = select(http, 'csrf');
  const stated = attributes['use-authorization-manager'];
  const usesManager =
    'authorization-manager-ref' in attributes || (stated ? stated === 'true' : (version?.[0] ?? 0) >= 6);
  const isBare = children.length === 0 && Object.keys(attributes).length === 0;
  const chain: XmlChain = {
    ...empty,
    style: usesManager ? 'authorizeHttpRequests' : 'xml',
    rules: [...interceptorRules(http, beans), ...ownRules(http, usesManager, isBare, beans)],
    logins: loginsOf(http, isBare || attributes['auto-config'] === 'true', beans),
    hasCsrf: csrf ? csrf.attributes.disabled !== 'true' : version && version[0] >= 4,
    hasCors: select(http, 'cors').length > 0,
    hasAnonymous: select(http, 'anonymous')[0]?.attributes.enabled !== 'false',
    filters: children
      .filter(({ name }) => /^(custom-filter|openid-login|saml2-logout)$/.test(name))
      .map((filter) => customFilter(filter.attributes.ref ?? filter.name, filter.place)),
  };
  return [...unfiltered, chain];
}

function ownRules(http: XmlElement, usesManager: boolean, isBare: boolean, beans: Beans): SpringRule[] {
  const { attributes, place } = http;
  const authenticated: SpringRule = {
    place,
    call: 'http',
    matcher: { kind: 'any' },
    access: { kind: 'authenticated' },
  };
  const custom = attributes['authorization-manager-ref'];
  if (custom) return [unreadRules('http', unreadBean(beans.named(custom, place), place), { kind: 'any' })];
  const manager = attributes['access-decision-manager-ref'];
  const rules = rulesIn(http, manager ? beans.named(manager, place) : undefined, beans);
  const major = beans.project.version?.[0];
  if (rules.length === 0 && (usesManager || isBare)) {
    const unread = { place, what: 'what this version of Spring does with an http element without rules' };
    return [isBare && (major === 4 || major === 5) ? authenticated : unreadRules('http', unread, { kind: 'any' })];
  }
  const anonymous = select(http, 'anonymous')[0];
  const granted = beans.attribute(anonymous, 'granted-authority') ?? 'ROLE_ANONYMOUS';
  if (anonymous && granted !== 'ROLE_ANONYMOUS') return rules.map((rule) => withAnonymousAs(rule, granted, anonymous));
  // In 5.8, the authorization manager closes the list itself.
  return usesManager && major === 5 && !rules.some(({ matcher }) => matcher.kind === 'any')
    ? [...rules, authenticated]
    : rules;
}

/** The model knows the anonymous only by `ROLE_ANONYMOUS`, so a rule that may name their other authority is not read. */
function withAnonymousAs(rule: SpringRule, granted: string | object, { place }: XmlElement): SpringRule {
  const text = JSON.stringify(rule.access, (key, value) => (key === 'place' ? undefined : value));
  const names = typeof granted === 'string' ? [...granted.split(','), 'ANONYMOUS'] : [''];
  if (!names.some((name) => text.includes(name.trim().replace(/^ROLE_/, '')))) return rule;
  return {
    ...rule,
    access: { kind: 'unread', unread: { place, what: 'a rule for the granted-authority of the anonymous' } },
  };
}

/** A second interceptor may refuse any request, and one that comes first keeps Spring's own from running. */
function interceptorRules(http: XmlElement, beans: Beans): SpringRule[] {
  return select(http, 'custom-filter').flatMap(({ attributes: { ref = '' }, place }) => {
    const filter = beans.named(ref, place);
    return !isUnread(filter) && isInterceptor(filter, beans)
      ? unreadRules('custom-filter', { place, what: `the rules of the interceptor ${ref}` })
      : [];
  });
}

function loginsOf(http: XmlElement, isAutoConfig: boolean, beans: Beans): SpringLogin[] {
  return LOGINS.flatMap(([name, kind, isAutomatic]) => {
    const [element] = select(http, name);
    if (!element && !(isAutomatic && isAutoConfig)) return [];
    return {
      kind,
      place: (element ?? http).place,
      loginPage: beans.attribute(element, 'login-page'),
      processingUrl: beans.attribute(element, kind === 'logout' ? 'logout-url' : 'login-processing-url'),
      permitAll: false,
    };
  });
}
