import type { SpringMatcher } from '../model.js';
import type { Context } from './context.js';
import { literalPath } from './patterns.js';
import { and, NONE, not, or, type RequestSet } from './request-sets.js';

/** The endpoints that exist without a further bean or library, unless a property turns them off. */
const ALWAYS_THERE = ['health', 'info'];

/** Boot's `EndpointRequest`. Which endpoints exist is settled at run time, so most of it is unknown within its paths. */
export function actuatorRequests(
  { place, ids, excluded, excludesLinks }: Extract<SpringMatcher, { kind: 'actuator' }>,
  { project: { properties }, parts }: Context,
): RequestSet {
  const unknown = parts.doubt(
    { place, what: 'the endpoints that EndpointRequest finds at run time' },
    JSON.stringify([ids, excluded, properties.digest?.('management.')]),
  );
  const basePath = properties.get('management.endpoints.web.base-path') ?? '/actuator';
  if (typeof basePath !== 'string')
    return parts.doubt(
      { place, what: `the base path of EndpointRequest, given ${basePath.what}`, flag: basePath.flag },
      JSON.stringify([ids, excluded]),
    );
  const base = literalPath(basePath.replace(/\/$/, ''));
  if (properties.hasBelow('management.endpoints.web.path-mapping')) return and([{ path: `${base}/**` }], unknown);
  const below = (id: string): RequestSet => [{ path: `${base}/${literalPath(id)}/**` }];
  const hasOwnPort = properties.get('management.server.port') !== undefined;
  const isSet = (name: string): boolean => properties.get(`management.${name}`) !== undefined;
  const included = properties.list('management.endpoints.web.exposure.include') ?? ['health'];
  const hidden = properties.list('management.endpoints.web.exposure.exclude') ?? [];
  const isExposed = (id: string): boolean =>
    !hasOwnPort &&
    (included.includes(id) || included.includes('*')) &&
    hidden.every((other) => typeof other === 'string' && other !== id && other !== '*') &&
    ![`endpoint.${id}.enabled`, `endpoint.${id}.access`].some(isSet) &&
    !['endpoints.enabled-by-default', 'endpoints.access.default', 'endpoints.access.max-permitted'].some(isSet);
  const certain = ALWAYS_THERE.filter((id) => isExposed(id) && !excluded.includes(id));
  if (ids) {
    const named = ids.filter((id) => !excluded.includes(id));
    return or(...named.map((id) => (certain.includes(id) ? below(id) : and(below(id), unknown))));
  }
  const links: RequestSet = excludesLinks || base === '' ? NONE : [{ path: base }, { path: `${base}/` }];
  return or(
    hasOwnPort ? and(links, unknown) : links,
    ...certain.map(below),
    and([{ path: `${base}/{id}/**` }], not(or(...excluded.map(below))), unknown),
  );
}
