import type { Place, SpringIgnored, SpringMatcher } from '../model.js';
import { select, textOf, type XmlElement } from '../project/xml-document.js';

export const DEFAULT_FILTER_BEAN = 'springSecurityFilterChain';

function parameters(owner: XmlElement, kind: string, name: RegExp): XmlElement[] {
  return select(owner, kind)
    .filter((parameter) => name.test(textOf(parameter, 'param-name') ?? ''))
    .flatMap((parameter) => select(parameter, 'param-value'));
}

/** The XML files of the root context and then of the servlets, with Spring's defaults. */
export function contextLocations(webApp: XmlElement): { location: string; place: Place }[] {
  const locations = (values: readonly XmlElement[], standard: string | false, place: Place) =>
    (values.length > 0 ? values : [{ text: standard || '', place }]).flatMap((value) =>
      (value.text.match(/(?:\$\{[^}]*\}|[^,;\s])+/g) ?? []).map((location) => ({ location, place: value.place })),
    );
  const hasListener = select(webApp, 'listener', 'listener-class').some(({ text }) =>
    text.endsWith('.ContextLoaderListener'),
  );
  return [
    // Some frameworks have a listener of their own, with a parameter such as `patchConfigLocation`.
    ...locations(
      parameters(webApp, 'context-param', /^(?!log).*ConfigLocation$/),
      hasListener && '/WEB-INF/applicationContext.xml',
      webApp.place,
    ),
    ...select(webApp, 'servlet').flatMap((servlet) =>
      locations(
        parameters(servlet, 'init-param', /^contextConfigLocation$/),
        /DispatcherServlet$/.test(textOf(servlet, 'servlet-class') ?? '') &&
          `/WEB-INF/${textOf(servlet, 'servlet-name')}-servlet.xml`,
        servlet.place,
      ),
    ),
  ];
}

/** For each `DelegatingFilterProxy`, the name of its bean and its `filter-mapping` elements. */
export function delegatedFilters(webApp: XmlElement): Map<string, XmlElement[]> {
  return new Map(
    select(webApp, 'filter')
      .filter((filter) => textOf(filter, 'filter-class')?.endsWith('.DelegatingFilterProxy'))
      .map((filter) => {
        const name = textOf(filter, 'filter-name') ?? '';
        const mappings = select(webApp, 'filter-mapping').filter((mapping) => textOf(mapping, 'filter-name') === name);
        return [parameters(filter, 'init-param', /^targetBeanName$/)[0]?.text ?? name, mappings];
      }),
  );
}

/** The requests that the servlet container never hands to Spring Security. */
export function unfiltered(mappings: readonly XmlElement[]): SpringIgnored[] {
  const [first] = mappings;
  const parts = mappings.flatMap((mapping): SpringMatcher[] => {
    const dispatchers = select(mapping, 'dispatcher').map(({ text }) => text);
    if (textOf(mapping, 'servlet-name') === undefined && (dispatchers.length === 0 || dispatchers.includes('REQUEST')))
      return select(mapping, 'url-pattern').map(({ text }) => servletPattern(text));
    return [{ kind: 'unread', unread: { place: mapping.place, what: 'the requests that this filter-mapping takes' } }];
  });
  if (!first || parts.some(({ kind }) => kind === 'any')) return [];
  return [{ place: first.place, call: 'filter-mapping', matcher: { kind: 'not', part: { kind: 'or', parts } } }];
}

function servletPattern(text: string): SpringMatcher {
  if (text === '/*' || text === '*') return { kind: 'any' };
  const pattern = text.startsWith('*.') ? `/**/${text}` : text.replace(/\/\*$/, '/**');
  return { kind: 'path', syntax: 'ant', pattern: pattern || '/', ignoreCase: false };
}
