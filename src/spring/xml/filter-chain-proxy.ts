import { isUnread, type SpringRule, type Unread } from '../model.js';
import { descendants, type XmlElement } from '../project/xml-document.js';
import { type Beans, type Injected, isElement, springClassOf } from './beans.js';
import { emptyChain, type XmlChain } from './http.js';
import { customFilter, isInterceptor, rulesIn, unreadRules } from './rules.js';

/** Spring's filters that neither answer nor refuse a request. */
const PASSIVE = /^(SecurityContext\w+|ExceptionTranslation|AnonymousAuthentication|RequestCacheAware)Filter$/;

/** The chains of a `FilterChainProxy` bean that lists its filters by name. */
export function chainsOfProxy(proxy: XmlElement, beans: Beans): XmlChain[] | Unread {
  const inside = descendants(proxy);
  const map = inside.find(({ name }) => name === 'filter-chain-map');
  const entries = map?.children ?? beans.arguments(proxy, 'filterChains').flat();
  const chains = entries.filter(isElement).filter(({ name }) => name === 'filter-chain');
  if (chains.length === 0 || chains.length < entries.length)
    return { place: proxy.place, what: 'the chains of this FilterChainProxy' };
  return chains.map((element) => {
    const { place } = element;
    const empty = emptyChain(element, map ?? element, beans);
    const list = beans.attribute(element, 'filters') ?? 'none';
    if (isUnread(list))
      return { ...empty, style: 'xml', hasAnonymous: true, rules: [unreadRules('filter-chain', list)] };
    if (list === 'none') return { ...empty, isUnfiltered: true };
    const filters = (list.match(/[^,\s]+/g) ?? []).map((name) => ({ name, bean: beans.named(name, place) }));
    // A filter that is not defined in XML may be an interceptor too.
    const judging = filters.filter(({ bean }) => isUnread(bean) || isInterceptor(bean, beans));
    const others = filters.filter(
      (filter) => !judging.includes(filter) && !PASSIVE.test(springClassOf(filter.bean) ?? ''),
    );
    const rules = judging.length === 1 ? rulesOfInterceptor(judging[0]?.bean, beans) : undefined;
    const what = `the rules of ${judging.map(({ name }) => name).join(' and ')}`;
    return {
      ...empty,
      style: judging.length === 0 ? undefined : 'xml',
      rules: rules ?? (judging.length === 0 ? [] : [unreadRules('filter-chain', { place, what })]),
      hasAnonymous:
        !rules || filters.some(({ bean }) => isElement(bean) && /Anonymous/.test(bean.attributes.class ?? '')),
      filters: others.map(({ name }) => customFilter(name, place)),
    };
  });
}

function rulesOfInterceptor(bean: Injected | undefined, beans: Beans): SpringRule[] | undefined {
  if (!isElement(bean) || springClassOf(bean) !== 'FilterSecurityInterceptor') return undefined;
  const [source] = [
    ...beans.property(bean, 'securityMetadataSource'),
    ...beans.property(bean, 'objectDefinitionSource'),
  ];
  const [manager] = beans.property(bean, 'accessDecisionManager');
  const [rejectsOthers = 'false'] = beans.property(bean, 'rejectPublicInvocations');
  if (!isElement(source) || !/^filter-(security-metadata|invocation-definition)-source$/.test(source.name))
    return undefined;
  return manager === undefined || rejectsOthers !== 'false' ? undefined : rulesIn(source, manager, beans);
}
