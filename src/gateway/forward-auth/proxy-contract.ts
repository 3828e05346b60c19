import type { Endpoint } from '../../contracts/endpoint.js';
import { unsupportedFindings } from '../../gate/host-support.js';
import type { Policy } from '../../gate/policy.js';
import type { HeaderEdit } from '../../http/response-headers.js';
import type { Plan } from '../../pipeline/plan.js';
import { TOKEN_HEADER } from '../../pipeline/steps/csrf-token.js';
import type { UnplacedFinding } from '../../policy/findings.js';
import type { ForwardAuthConfig, ProxyName } from '../../policy/schema/gateway.js';
import { policyError } from '../../policy/validate.js';
import { toArray } from '../../util/one-or-many.js';
import { IDENTITY_HEADERS } from '../identity-headers.js';

// What the check's answers and the printed configuration must agree on.

/** Before a response header's name: its value, and how it meets the application's own. */
export const VALUE_PREFIX = 'x-gate-value-';
export const ACTION_PREFIX = 'x-gate-action-';
/** The status and body that the client should get, where the check's own cannot be those. */
export const STATUS_HEADER = 'x-gate-status';
export const BODY_HEADER = 'x-gate-body';

/** Followed by 1, 2 and so on: nginx and Caddy can copy one line of a header only. */
export const COOKIE_PREFIX = 'x-gate-cookie-';
/** From the proxy: the headers that it replaces, by which a configuration that is out of date is known. */
export const REPLACES_HEADER = 'x-gate-replaces';
/** From nginx: the host by which it has chosen a `server` block. */
export const CHOSEN_HOST_HEADER = 'x-gate-host';

export type Action = HeaderEdit['action'];

export interface ProxyContract {
  readonly proxy: ProxyName;
  /** The request headers that the proxy replaces with those of the answer. */
  readonly replaced: readonly string[];
  /** The headers that the proxy edits in the application's response. Undefined where it cannot. */
  readonly edited: ReadonlyMap<string, ReadonlySet<Action>> | undefined;
  /** The names of the gate's own cookies. */
  readonly cookies: readonly string[];
  /** How many of them one answer may set. */
  readonly cookieCount: number;
  /** What the proxy must send to the gateway's own listener. */
  readonly endpoints: readonly Pick<Endpoint, 'method' | 'path'>[];
  /** The headers that a refusal may have. */
  readonly ofRefusals: readonly string[];
}

const ALWAYS_REPLACED = [...IDENTITY_HEADERS, 'authorization', 'cookie', 'x-original-url', 'x-rewrite-url'];
const OF_REFUSALS = ['content-type', 'cache-control', 'location', 'retry-after', 'www-authenticate', 'x-request-id'];
const OF_CORS = ['allow-origin', 'allow-credentials', 'expose-headers'];
const OF_PREFLIGHTS = ['allow-methods', 'allow-headers', 'max-age'];

const lower = (name: string): string => name.toLowerCase();

/** Throws a `PolicyError` for a policy that forward-auth cannot keep. */
export function proxyContractOf(policy: Policy, plan: Plan, config: ForwardAuthConfig): ProxyContract {
  const faults: UnplacedFinding[] = unsupportedFindings(
    { name: 'Forward-auth', routes: false, middleware: false, checksOnly: true },
    policy,
    plan,
  );
  if (toArray(policy.trustedProxies).length === 0) {
    faults.push({
      code: 'missing-key',
      path: ['gateway', 'forwardAuth'],
      message: 'Checks are taken from `trustedProxies` only, and the policy lists none.',
      fix: "List the proxy's address at the top of the policy: trustedProxies: [127.0.0.1]",
    });
  }
  if (faults.length > 0) throw policyError(policy, faults);

  const chains = plan.chains.rows.map(({ value }) => value);
  const places = chains.flatMap(({ mechanisms }) =>
    mechanisms.flatMap(({ credentialSources }) => credentialSources.map(({ place }) => place)),
  );
  const filters = chains.flatMap(({ before, after }) => [...before, ...after]);
  const edited = editedHeaders(policy, plan, config);
  const ofErrors = toArray(policy.chains).flatMap(({ errors }) =>
    typeof errors === 'object'
      ? Object.values(errors).flatMap(({ headers = {} }) => Object.keys(headers).map(lower))
      : [],
  );
  const served = new Map(
    chains.flatMap(({ endpoints }) => Array.from(endpoints ?? [], ([key, [, endpoint]]) => [key, endpoint] as const)),
  );
  const ofPreflights = chains.some(({ cors }) => cors) ? OF_PREFLIGHTS.map((name) => `access-control-${name}`) : [];
  return {
    proxy: config.proxy,
    replaced: [
      ...new Set([
        ...ALWAYS_REPLACED,
        ...places.flatMap((place) => (place.startsWith('header ') ? place.slice('header '.length) : [])),
        ...filters.flatMap(({ headers }) => [...(headers.sets?.keys() ?? [])]),
        ...(chains.some(({ needsToken }) => needsToken) ? [TOKEN_HEADER] : []),
        ...(plan.cookies?.header ? [plan.cookies.header] : []),
        ...toArray(config.requestHeaders).map(lower),
      ]),
    ],
    edited: config.proxy === 'nginx' || config.proxy === 'caddy' ? edited : undefined,
    cookies: plan.cookies?.names ?? [],
    cookieCount: plan.cookies ? 4 : 0,
    endpoints: [...served.values()].flatMap(({ method, path }) =>
      (method === 'GET' ? [method, 'HEAD'] : [method]).map((method) => ({ method, path })),
    ),
    ofRefusals: [...new Set([...edited.keys(), ...OF_REFUSALS, ...ofPreflights, ...ofErrors])],
  };
}

function editedHeaders(policy: Policy, plan: Plan, config: ForwardAuthConfig): Map<string, Set<Action>> {
  const edited = new Map<string, Set<Action>>();
  const note = (name: string, ...actions: Action[]): void =>
    void edited.set(lower(name), new Set([...(edited.get(lower(name)) ?? []), ...actions]));
  for (const { value: chain } of plan.chains.rows) {
    for (const { name } of chain.headers(true, true)) note(name, 'default');
    if (chain.cors) note('vary', 'append');
    for (const name of chain.cors ? OF_CORS : []) note(`access-control-${name}`, 'set', 'remove');
    for (const filter of [...chain.before, ...chain.after].map(({ name }) => policy.filters?.[name])) {
      for (const name of filter?.type === 'rateLimit' ? ['ratelimit', 'ratelimit-policy'] : []) note(name, 'append');
      if (filter?.type !== 'responseHeaders') continue;
      for (const name of [...Object.keys(filter.set ?? {}), ...toArray(filter.remove)]) note(name, 'set', 'remove');
    }
  }
  if (plan.cookies) note('cache-control', 'set');
  for (const name of toArray(config.responseHeaders)) note(name, 'set', 'remove');
  return edited;
}

/** For people: what a policy asks for and this proxy cannot do. */
export function proxyLimitationOf({ proxy, edited }: ProxyContract, plan: Plan, policy: Policy): string | undefined {
  if (edited) return undefined;
  const chains = plan.chains.rows.map(({ value }) => value);
  const lost = [
    chains.some((chain) => chain.headers(true, true).length > 0) && 'security headers',
    chains.some(({ cors }) => cors) && 'CORS headers',
    Object.values(policy.filters ?? {}).some(({ type }) => type === 'responseHeaders') && 'responseHeaders',
  ].filter(Boolean);
  if (lost.length === 0) return undefined;
  return `Behind ${proxy}, the application's responses do not get the policy's ${lost.join(' or ')}. Set them in the proxy.`;
}
