import type { Place, SpringMatcher, SpringRule, Unread } from '../model.js';
import { select, type XmlElement } from '../project/xml-document.js';
import { accessReader } from './access.js';
import { type Beans, type Injected, isElement } from './beans.js';
import { matcherOf } from './matchers.js';

/** The rules below an `http` or `filter-security-metadata-source`. One without `access` only asks for a channel. */
export function rulesIn(owner: XmlElement, manager: Injected | undefined, beans: Beans): SpringRule[] {
  const accessOf = accessReader(owner, manager, beans);
  const elements = select(owner, 'intercept-url').filter(({ attributes }) => attributes.access?.trim());
  // 3.0 looks at the rules that name a method before all others.
  const rank = ({ attributes }: XmlElement): number =>
    Number(String(beans.project.version) === '3,0' && !attributes.method);
  return elements
    .toSorted((a, b) => rank(a) - rank(b))
    .map((element) => ({
      place: element.place,
      call: element.name,
      matcher: matcherOf(element, owner, beans),
      access: accessOf(element),
    }));
}

/** Stands for rules that are made at run time, and that may take any request. */
export function unreadRules(
  call: string,
  unread: Unread,
  matcher: SpringMatcher = { kind: 'unread', unread },
): SpringRule {
  return { place: unread.place, call, matcher, access: { kind: 'unread', unread } };
}

/** Whether a filter judges URLs by rules of its own, as one does that reads them from a database. */
export function isInterceptor(filter: Injected, beans: Beans): boolean {
  if (!isElement(filter)) return false;
  const type = filter.attributes.class?.split('.').at(-1) ?? '';
  if (/^(FilterSecurityInterceptor|AuthorizationFilter)$/.test(type)) return true;
  const source = beans.project.code.find(({ file }) => file.replace(/^.*[/\\]|\.\w+$/g, '') === type);
  return (
    /(extends|:)\s*(Abstract|Filter)SecurityInterceptor\b/.test(source?.text ?? '') ||
    beans.property(filter, 'accessDecisionManager').length > 0
  );
}

export function customFilter(name: string, place: Place): Unread {
  return { place, what: `the filter ${name}` };
}
