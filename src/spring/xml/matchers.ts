import { isUnread, type PatternSyntax, type Place, type SpringMatcher } from '../model.js';
import type { XmlElement } from '../project/xml-document.js';
import { type Beans, type Injected, isElement, springClassOf, unreadBean } from './beans.js';

const MAX_MATCHER_BEANS = 500;
const SYNTAXES: ReadonlyMap<string | undefined, PatternSyntax> = new Map([
  [undefined, 'default'],
  ['ant', 'ant'],
  ['mvc', 'mvc'],
  ['path', 'pathPattern'],
]);

/** The requests that an `http`, `filter-chain` or `intercept-url` takes. `owner` is the element that names the syntax. */
export function matcherOf(element: XmlElement, owner: XmlElement, beans: Beans): SpringMatcher {
  const { place } = element;
  const reference = element.attributes['request-matcher-ref'];
  if (reference) return matcherBean(beans.named(reference, place), place, beans, { left: MAX_MATCHER_BEANS });
  const pattern = beans.attribute(element, 'pattern');
  const method = beans.attribute(element, 'method');
  const servletPath = beans.attribute(element, 'servlet-path');
  if (isUnread(method)) return { kind: 'unread', unread: method };
  const unknown = (unread: SpringMatcher): SpringMatcher =>
    method === undefined ? unread : { kind: 'and', parts: [{ kind: 'method', method }, unread] };
  if (isUnread(pattern)) return unknown({ kind: 'unread', unread: pattern });
  if (isUnread(servletPath)) return unknown({ kind: 'unread', unread: servletPath });
  if (pattern === undefined || (/^\/?\*\*$/.test(pattern) && method === undefined)) return { kind: 'any' };

  // `path-type` and `lowercase-comparisons` are those of 3.0, which lowers the URL but not a regular expression.
  const type = owner.attributes['request-matcher'] ?? owner.attributes['path-type'];
  const lowers = owner.attributes['lowercase-comparisons'];
  const ignoreCase = lowers === undefined ? undefined : lowers === 'true';
  const syntax = SYNTAXES.get(type);
  if (syntax) return { kind: 'path', syntax, pattern: (servletPath ?? '') + pattern, method, ignoreCase };
  if (type === 'ciRegex' || (type === 'regex' && !(ignoreCase && /(?<!\\)[A-Z]/.test(pattern))))
    return { kind: 'regex', pattern, method, ignoreCase: type === 'ciRegex' || ignoreCase };
  return unknown({ kind: 'unread', unread: { place, what: `the pattern ${pattern} as ${type}` } });
}

function matcherBean(bean: Injected, place: Place, beans: Beans, budget: { left: number }): SpringMatcher {
  const unread: SpringMatcher = { kind: 'unread', unread: unreadBean(bean, place) };
  if (!isElement(bean) || --budget.left < 0) return unread;
  const texts = (...names: string[]): (string | undefined)[] => {
    const values = beans.arguments(bean, ...names).map(([value]) => value);
    return values.every((value) => typeof value !== 'object') ? values : [];
  };
  const parts = (name: string): SpringMatcher[] =>
    beans.arguments(bean, name).flatMap((values) => values.map((value) => matcherBean(value, place, beans, budget)));
  const type = springClassOf(bean);
  switch (type) {
    case 'AntPathRequestMatcher': {
      const [pattern, method, isSensitive] = texts('pattern', 'httpMethod', 'caseSensitive');
      const ignoreCase = isSensitive === undefined ? undefined : isSensitive === 'false';
      return pattern ? { kind: 'path', syntax: 'ant', pattern, method: method || undefined, ignoreCase } : unread;
    }
    case 'RegexRequestMatcher': {
      const [pattern, method, ignoreCase] = texts('pattern', 'httpMethod', 'caseInsensitive');
      return pattern
        ? { kind: 'regex', pattern, method: method || undefined, ignoreCase: ignoreCase === 'true' }
        : unread;
    }
    case 'RequestHeaderRequestMatcher': {
      const [name, value] = texts('expectedHeaderName', 'expectedHeaderValue');
      return name ? { kind: 'header', name, value } : unread;
    }
    case 'IpAddressMatcher': {
      const [range] = texts('ipAddress');
      return range ? { kind: 'ip', range } : unread;
    }
    case 'AnyRequestMatcher':
      return { kind: 'any' };
    case 'OrRequestMatcher':
    case 'AndRequestMatcher': {
      const all = parts('requestMatchers');
      const isOneList = bean.children.filter(({ name }) => name === 'constructor-arg').length <= 1;
      return all.length > 0 && isOneList ? { kind: type === 'OrRequestMatcher' ? 'or' : 'and', parts: all } : unread;
    }
    case 'NegatedRequestMatcher':
      return { kind: 'not', part: parts('requestMatcher')[0] ?? unread };
    default:
      return unread;
  }
}
