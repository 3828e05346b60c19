import type { SpringMatcher } from '../model.js';
import type { Context } from './context.js';
import { literalPath } from './patterns.js';
import { and, NONE, not, or, type RequestSet } from './request-sets.js';

/** The endpoints that exist without a further bean or library, unless a property turns them off. */
const ALWAYS_THERE = ['health', 'info'];
/** The path of any other endpoint may differ from its name in a property, in letter case and in dashes. */
const STANDARD =
  /^(auditevents|beans|caches|conditions|configprops|env|flyway|health|heapdump|httpexchanges|httptrace|info|liquibase|logfile|loggers|mappings|metrics|prometheus|sbom|scheduledtasks|sessions|shutdown|startup|threaddump)$/;

/** Boot's `EndpointRequest`. It takes only exposed endpoints, and whether one of those exists is mostly settled at run time. */
export function actuatorRequests(
  { place, ids, excluded, excludesLinks }: Extract<SpringMatcher, { kind: 'actuator' }>,
  { project: { properties, version }, parts }: Context,
): RequestSet {
  const unknown = (): RequestSet =>
    parts.doubt(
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
  if (properties.hasBelow('management.endpoints.web.path-mapping')) return and([{ path: `${base}/**` }], unknown());
  const below = (id: string): RequestSet => [{ path: `${base}/${literalPath(id)}/**` }];
  const hasOwnPort = properties.get('management.server.port') !== undefined;
  const isSet = (name: string): boolean => properties.get(`management.${name}`) !== undefined;
  const listed = properties.list('management.endpoints.web.exposure.include') ?? [];
  // Boot exposed `info` by default until 2.5, which has Spring Security 5.5.
  const isOld = version && version[0] + version[1] / 100 < 5.05;
  const included = listed.length > 0 ? listed : isOld ? ALWAYS_THERE : ['health'];
  const possible = listed.length === 0 && version === undefined ? ALWAYS_THERE : included;
  const isBounded = possible.every((id) => typeof id === 'string' && STANDARD.test(id));
  const hidden = properties.list('management.endpoints.web.exposure.exclude') ?? [];
  const isExposed = (id: string): boolean =>
    !hasOwnPort &&
    (included.includes(id) || included.includes('*')) &&
    hidden.every((other) => typeof other === 'string' && other !== id && other !== '*') &&
    ![`endpoint.${id}.enabled`, `endpoint.${id}.access`].some(isSet) &&
    !['endpoints.enabled-by-default', 'endpoints.access.default', 'endpoints.access.max-permitted'].some(isSet);
  const certain = ALWAYS_THERE.filter((id) => isExposed(id) && !excluded.includes(id));
  const among = (names: readonly string[]): RequestSet =>
    or(
      ...names
        .filter((id) => !excluded.includes(id) && (!isBounded || !STANDARD.test(id) || possible.includes(id)))
        .map((id) => (certain.includes(id) ? below(id) : and(below(id), unknown()))),
    );
  if (ids) return among(ids);
  const links: RequestSet = excludesLinks || base === '' ? NONE : [{ path: base }, { path: `${base}/` }];
  return or(
    hasOwnPort ? and(links, unknown()) : links,
    among(isBounded ? (possible as string[]) : certain),
    isBounded ? NONE : and([{ path: `${base}/{id}/**` }], not(or(...excluded.map(below))), unknown()),
  );
}
