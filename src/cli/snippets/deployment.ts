import { COOKIE_PREFIX, type ProxyContract } from '../../gateway/forward-auth/proxy-contract.js';

/** An address whose host has been validated, and so needs no escaping in a proxy's configuration. */
export interface Address {
  /** An IPv6 address has no brackets. */
  readonly host: string;
  readonly port: number;
}

/** The inputs from which a proxy's configuration is generated. */
export interface Deployment extends ProxyContract {
  /** Where the proxy listens for clients. */
  readonly listen: Address;
  /** Where the gate listens for the proxy's forward-auth requests. */
  readonly gate: Address;
  /** The gateway's own listener, if the policy has endpoints. */
  readonly gatewayListener: Address | undefined;
  readonly application: Address;
  /** A warning about the policy's features that this proxy does not support. */
  readonly unsupportedFeaturesWarning: string | undefined;
}

export function hostAndPort({ host, port }: Address): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`;
}

/** `x-auth-user` as `X-Auth-User`, which is how Go's proxies name it. */
export function canonicalHeaderName(name: string): string {
  return name.replace(/(^|-)[a-z]/g, (start) => start.toUpperCase());
}

export function preamble({ unsupportedFeaturesWarning }: Deployment, start: string): string {
  return [
    'Made by `gatechain snippet`. Generate it again when anything in the policy other than the rules changes.',
    `Start with: ${start}`,
    'Only this proxy should be able to reach the gate and the application.',
    ...(unsupportedFeaturesWarning ? [unsupportedFeaturesWarning] : []),
  ]
    .map((line) => `# ${line}`)
    .join('\n');
}

export function indented(depth: number, lines: readonly string[]): string {
  return lines.join(`\n${'  '.repeat(depth)}`);
}

/** Headers that a client could forge, and that an application or the gate might trust. */
export const SPOOFABLE_HEADERS = [
  'forwarded',
  'x-real-ip',
  'proxy',
  ...['port', 'prefix', 'scheme', 'server', 'ssl', 'method', 'uri'].map((name) => `x-forwarded-${name}`),
];

export function cookieHeaders({ cookieCount }: Deployment): string[] {
  return Array.from({ length: cookieCount }, (_, index) => COOKIE_PREFIX + (index + 1));
}

/**
 * The endpoint paths of each method, as a regular expression. The dot is the only special character that such a path
 * can hold.
 */
export function endpointPatterns({ endpoints }: Deployment): [method: string, paths: string][] {
  return [...new Set(endpoints.map(({ method }) => method))].map((method) => {
    const paths = endpoints
      .filter((endpoint) => endpoint.method === method)
      .map(({ path }) => path.replaceAll('.', '[.]'));
    return [method, `(${paths.join('|')})`];
  });
}
