import type { Endpoint } from '../contracts/endpoint.js';
import type { FilterPlacement, HeaderEffects, RunFilter } from '../contracts/filter.js';
import type { Authenticate, MechanismTraits, ServeEndpoint } from '../contracts/mechanism.js';
import { AddressSet } from '../match/address.js';
import type { Oddity } from '../match/firewall.js';
import { type Matcher, type NamedLists, toClauses } from '../match/matcher.js';
import { MatcherSensitivity, type PathSettings } from '../match/readings.js';
import { enclosingPatternOf, type MatchContext, MatchTable, matchSet } from '../match/table.js';
import type { PolicyPath } from '../policy/findings.js';
import { chainName, sourceOf } from '../policy/positions.js';
import { type ImpliedRoles, impliedRoles } from '../policy/role-hierarchy.js';
import type { Access } from '../policy/schema/access.js';
import type { ChainConfig, ErrorFunction, Mode, RuleConfig } from '../policy/schema/chain.js';
import type { CorePolicy } from '../policy/schema/core.js';
import { toArray } from '../util/one-or-many.js';
import { mapInSteps, runAtOnce, type Steps } from '../util/sliced-work.js';
import { type AccessTest, compileAccess, readsParams } from './access/compile.js';
import { Cors } from './cross-origin/cors.js';
import { type CsrfCheck, compileCsrf } from './cross-origin/csrf.js';
import { GateCookies } from './gate-cookies.js';
import { compileErrors } from './responses/custom-errors.js';
import { Pages } from './responses/pages.js';
import { compileSecurityHeaders, type SecurityHeaders } from './responses/security-headers.js';
import { Scope } from './scope.js';

/** A policy compiled for the request path. */
export interface Plan {
  /** The mode for requests that no chain matches. Each chain has its own. */
  readonly mode: Mode;
  readonly firewall: Firewall;
  /** Empty, or a path without a trailing slash. */
  readonly basePath: string;
  readonly pages: Pages;
  /** Each row's value is the `file:line` of its entry. */
  readonly ignore: MatchTable<string | null> | undefined;
  readonly chains: MatchTable<Chain>;
  readonly impliedRoles: ImpliedRoles;
  /** The mechanisms that chains list, and any that those mechanisms refer to. */
  readonly mechanisms: readonly Mechanism[];
  readonly lists: NamedLists;
  /** Undefined when nothing in the policy sets a cookie. */
  readonly cookies: GateCookies | undefined;
  /** Whether the policy is meant for pages in a frame, so that a login returns to a framed page too. */
  readonly expectsFrames: boolean;
  /** The port that `explain` assumes. */
  readonly listenPort: number | undefined;
}

export interface Firewall {
  readonly proxies: AddressSet | undefined;
  /** The oddities that the policy allows, and on which requests. */
  readonly relaxations: readonly { readonly where: MatchTable<unknown>; readonly allow: readonly Oddity[] }[];
  readonly paths: PathSettings;
  readonly sensitivity: MatcherSensitivity;
  /** Set only for another product's rules, which know nothing of data routes and other paths. */
  readonly skipsOtherPaths?: boolean;
}

export interface Chain {
  readonly name: string;
  readonly source: string | null;
  readonly mode: Mode;
  readonly https: { readonly scope: Scope; readonly port: number | undefined } | undefined;
  readonly cors: Cors | undefined;
  readonly before: readonly Filter[];
  readonly rules: MatchTable<Rule>;
  readonly mechanisms: readonly Mechanism[];
  /** The endpoints that the chain's mechanisms serve, keyed by `METHOD /path`. */
  readonly endpoints: ReadonlyMap<string, readonly [Mechanism, Endpoint]> | undefined;
  readonly csrf: CsrfCheck | undefined;
  readonly needsCsrfToken: boolean;
  readonly probe: MechanismTraits['probe'];
  readonly after: readonly Filter[];
  readonly securityHeaders: SecurityHeaders;
  readonly errors: ErrorFunction | undefined;
}

export interface Rule {
  readonly index: number;
  readonly source: string | null;
  readonly access: Access;
  readonly test: AccessTest;
  readonly readsParams: boolean;
  readonly credentials: NonNullable<RuleConfig['credentials']>;
}

export interface Mechanism extends MechanismTraits {
  readonly name: string;
  readonly authenticate: Authenticate;
  readonly serve: ServeEndpoint;
}

export interface Filter {
  readonly name: string;
  readonly scope: Scope;
  readonly run: RunFilter;
  readonly headers: HeaderEffects;
}

/** The parts that a policy names. `gate/` builds them, since this layer cannot import their types. */
export interface Parts {
  readonly lists: NamedLists;
  readonly mechanisms: ReadonlyMap<string, Mechanism>;
  readonly filters: ReadonlyMap<string, Pick<Filter, 'run' | 'headers'> & { readonly placement: FilterPlacement }>;
}

/** The policy must have been validated. */
export function compilePlan(policy: CorePolicy, parts: Parts): Plan {
  return runAtOnce(compilePlanInSteps(policy, parts));
}

export function* compilePlanInSteps(policy: CorePolicy, parts: Parts): Steps<Plan> {
  const sensitivity = new MatcherSensitivity();
  const { mode = 'enforce' } = policy;
  const context = { sensitivity, lists: parts.lists };
  const source = (...path: PolicyPath): string | null => sourceOf(policy, path);
  const ignored = yield* mapInSteps(
    toArray(policy.ignore),
    (entry, index) => [entry, source('ignore', index)] as const,
  );
  const chains: (readonly [Matcher | undefined, Chain])[] = [];
  for (const [index, config] of toArray(policy.chains).entries()) {
    const inChain = { ...context, within: toClauses(config.match).map(enclosingPatternOf) };
    const chain = yield* compileChain(
      { ...config, name: chainName(config, index), mode: config.mode ?? mode },
      parts,
      inChain,
      (...path) => source('chains', index, ...path),
    );
    chains.push([config.match, chain]);
  }
  const setsCookies = chains.some(
    ([, chain]) => chain.needsCsrfToken || chain.mechanisms.some(({ hasSessions }) => hasSessions),
  );
  const cookies = setsCookies ? new GateCookies(policy.session) : undefined;
  const listenPort = /\d+$/.exec(String(toArray(policy.gateway?.listen)[0]))?.[0];
  return {
    mode,
    basePath: policy.basePath?.replace(/^\/$/, '') ?? '',
    pages: new Pages(policy.pages),
    firewall: {
      proxies: policy.trustedProxies === undefined ? undefined : new AddressSet(toArray(policy.trustedProxies)),
      relaxations: toArray(policy.firewall).map(({ match, allow }) => ({
        where: matchSet(match ?? '/**', context),
        allow: [...toArray(allow)],
      })),
      paths: Object.freeze({ ...policy.paths }),
      sensitivity,
    },
    ignore: ignored.length === 0 ? undefined : yield* compileTable(ignored, context),
    chains: yield* compileTable(chains, context),
    impliedRoles: impliedRoles(policy.roleHierarchy),
    mechanisms: [...parts.mechanisms.values()],
    lists: parts.lists,
    cookies,
    expectsFrames: cookies?.isPartitioned === true || toArray(policy.pages?.frameAncestors).length > 0,
    listenPort: listenPort === undefined ? undefined : Number(listenPort),
  };
}

function* compileTable<T>(
  rows: readonly (readonly [Matcher | undefined, T])[],
  context: MatchContext,
): Steps<MatchTable<T>> {
  const table = new MatchTable<T>([]);
  yield* mapInSteps(rows, ([matcher, value]) => table.append(matcher, value, context));
  return table;
}

function* compileChain(
  config: ChainConfig & Pick<Chain, 'name' | 'mode'>,
  parts: Parts,
  context: MatchContext,
  source: (...path: PolicyPath) => string | null,
): Steps<Chain> {
  const filters = (phase: 'before' | 'after'): Filter[] =>
    partsNamed(parts.filters, toArray(config.filters))
      .filter(([, { placement }]) => (placement.phase ?? 'before') === phase)
      .map(([name, { placement, run, headers }]) => ({ name, run, headers, scope: new Scope(placement, context) }));
  const rules = yield* mapInSteps(
    toArray(config.rules),
    (rule, index) => [rule.match, compileRule(rule, index, source('rules', index))] as const,
  );
  const mechanisms = partsNamed(parts.mechanisms, toArray(config.authenticate)).map(([, mechanism]) => mechanism);
  const https = config.requireHttps === true ? {} : config.requireHttps || undefined;
  return {
    name: config.name,
    source: source(),
    mode: config.mode,
    https: https && {
      scope: new Scope(https, context),
      port: https.port === undefined ? undefined : Number(https.port),
    },
    cors: config.cors && new Cors(config.cors),
    before: filters('before'),
    rules: yield* compileTable(rules, context),
    mechanisms,
    endpoints: endpointsOf(mechanisms),
    probe: mechanisms.find(({ probe }) => probe)?.probe,
    csrf: compileCsrf(config),
    needsCsrfToken: typeof config.csrf === 'object' && config.csrf.token === true,
    after: filters('after'),
    securityHeaders: compileSecurityHeaders(config.headers),
    errors: compileErrors(config.errors),
  };
}

/** If two mechanisms declare the same endpoint, the first serves it. */
function endpointsOf(mechanisms: readonly Mechanism[]): Chain['endpoints'] {
  const logins = mechanisms.filter(({ redirect }) => redirect);
  const needsChoice = logins.length > 1 && logins.every(({ provider }) => provider);
  const entries = mechanisms.flatMap((mechanism) =>
    (mechanism.endpoints ?? [])
      .filter(({ servedBy, offersChoice }) => servedBy === 'mechanism' && (needsChoice || !offersChoice))
      .map((endpoint) => [`${endpoint.method} ${endpoint.path}`, [mechanism, endpoint]] as const),
  );
  return entries.length === 0 ? undefined : new Map(entries.reverse());
}

function compileRule({ access, credentials = 'optional' }: RuleConfig, index: number, source: string | null): Rule {
  return { index, source, access, credentials, test: compileAccess(access), readsParams: readsParams(access) };
}

/** A part that is listed twice still runs once. */
function partsNamed<Part>(parts: ReadonlyMap<string, Part>, names: readonly string[]): [string, Part][] {
  return Array.from(new Set(names), (name) => [name, parts.get(name) as Part]);
}
