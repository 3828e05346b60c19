import { isUnread, type Place, type SpringConfiguration, type SpringProject, type Unread } from '../model.js';
import { Authorities, DEFAULT_ROLE_PREFIX } from './authorities.js';
import { chainRows } from './chains.js';
import { formatPlace } from './context.js';
import { alternativesOf, requestsOf } from './matchers.js';
import { type ChainRows, type Row, requestsIn } from './rows.js';
import { isOlder, type SharedPlaceholders, UnreadParts, type Version } from './unread-parts.js';

/** An application's rules with Spring's semantics applied, in the order in which they are asked. */
export interface Translation {
  readonly project: SpringProject;
  readonly configuration: SpringConfiguration;
  readonly parts: UnreadParts;
  readonly authorities: Authorities;
  readonly ignored: readonly Row[];
  readonly chains: readonly ChainRows[];
  /** What some answer rests on, and was not read. */
  readonly unread: readonly Unread[];
}

/** The versions that have each call: from the first, up to but not including the second. */
const VERSIONS_WITH: Readonly<Record<string, readonly [Version, Version]>> = {
  authorizeRequests: [
    [3, 2],
    [7, 0],
  ],
  authorizeHttpRequests: [
    [5, 5],
    [99, 0],
  ],
  authorizeExchange: [
    [5, 0],
    [99, 0],
  ],
  antMatchers: [
    [3, 2],
    [6, 0],
  ],
  regexMatchers: [
    [3, 2],
    [6, 0],
  ],
  mvcMatchers: [
    [4, 1],
    [6, 0],
  ],
  oauth2Login: [
    [5, 0],
    [99, 0],
  ],
  oauth2ResourceServer: [
    [5, 1],
    [99, 0],
  ],
};

/** The versions under which the source compiles. */
function possibleVersions({ chains }: SpringConfiguration): [Version, Version] {
  let [oldest, tooNew]: [Version, Version] = [
    [3, 0],
    [99, 0],
  ];
  for (const { style, rules, logins, place } of chains) {
    // XML has no such calls, and its style is itself chosen by the version.
    if (place.file.endsWith('.xml')) continue;
    for (const name of [style ?? '', ...rules.map(({ call }) => call), ...logins.map(({ kind }) => kind)]) {
      const [from, until] = (Object.hasOwn(VERSIONS_WITH, name) && VERSIONS_WITH[name]) || [oldest, tooNew];
      if (isOlder(oldest, from)) oldest = from;
      if (isOlder(until, tooNew)) tooNew = until;
    }
    const takesStrings = rules.some(
      ({ call, matcher }) =>
        call === 'requestMatchers' &&
        alternativesOf(matcher).some((one) => one.kind === 'path' && one.syntax === 'default'),
    );
    if (takesStrings && isOlder(oldest, [5, 8])) oldest = [5, 8];
  }
  return [oldest, tooNew];
}

/** `configuration` must have a chain. */
export function translate(
  project: SpringProject,
  configuration: SpringConfiguration,
  shared?: SharedPlaceholders,
): Translation {
  const { rolePrefix, roleHierarchy } = configuration;
  const parts = new UnreadParts(
    project,
    possibleVersions(configuration),
    configuration.chains[0]?.place as Place,
    shared,
  );
  const isServlet = configuration.chains.some(({ stack }) => stack === 'servlet');
  const authorities = new Authorities(
    typeof rolePrefix === 'string' && isServlet ? rolePrefix : DEFAULT_ROLE_PREFIX,
    roleHierarchy === undefined || isUnread(roleHierarchy) || !isServlet ? '' : roleHierarchy.text,
  );
  const ignored = configuration.ignored.map(({ place, call, matcher }): Row => {
    const context = { project, parts, place, isReactive: false };
    const alternatives = alternativesOf(matcher).map((one) => ({ matcher: one, requests: requestsOf(one, context) }));
    return { kind: 'ignored', place, label: call, access: 'permitAll', alternatives };
  });
  const chains = chainRows({ project, parts, configuration, authorities });
  const rows = [...ignored, ...chains.flatMap((chain) => chain.rows)];
  const used = parts.within([
    chains.map(({ requests }) => requests),
    rows.map((row) => (requestsIn(row).length > 0 ? [requestsIn(row), row.access] : [])),
  ]);
  const unread = distinct(used).sort((a, b) => a.place.file.localeCompare(b.place.file) || a.place.line - b.place.line);
  return { project, configuration, parts, authorities, ignored, chains, unread };
}

export function distinct(all: readonly Unread[]): Unread[] {
  return [...new Map(all.map((unread) => [`${formatPlace(unread.place)} ${unread.what}`, unread])).values()];
}
