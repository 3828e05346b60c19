import { stringify } from 'yaml';
import { REPLACES_HEADER } from '../../gateway/forward-auth/proxy-contract.js';
import { type Address, CLIENT_CLAIMS, type Deployment, hostAndPort, preamble } from './deployment.js';

const TYPES = 'type.googleapis.com/envoy.extensions.filters';

function socket({ host, port }: Address): object {
  return { socket_address: { address: host === 'localhost' ? '127.0.0.1' : host, port_value: port } };
}

function cluster(name: string, address: Address): object {
  return {
    name,
    type: 'STRICT_DNS',
    connect_timeout: '5s',
    load_assignment: {
      cluster_name: name,
      endpoints: [{ lb_endpoints: [{ endpoint: { address: socket(address) } }] }],
    },
  };
}

export function envoy(site: Deployment): string {
  const check = {
    '@type': `${TYPES}.http.ext_authz.v3.ExtAuthz`,
    failure_mode_allow: false,
    status_on_error: { code: 'ServiceUnavailable' },
    // By default the gate would see `Authorization` alone.
    allowed_headers: { patterns: [{ safe_regex: { regex: '.*' } }] },
    encode_raw_headers: true,
    http_service: {
      server_uri: { uri: `http://${hostAndPort(site.gate)}`, cluster: 'gatechain', timeout: '30s' },
      authorization_request: { headers_to_add: [{ key: REPLACES_HEADER, value: site.replaced.join(',') }] },
      authorization_response: {
        allowed_upstream_headers: { patterns: site.replaced.map((exact) => ({ exact })) },
        allowed_client_headers_on_success: { patterns: [{ exact: 'set-cookie' }] },
      },
    },
  };
  // A login's endpoints need the request's body, so they are not checked but served.
  const served = site.endpoints.map(({ method, path }) => ({
    match: { path, headers: [{ name: ':method', string_match: { exact: method } }] },
    route: { cluster: 'login' },
    typed_per_filter_config: {
      'envoy.filters.http.ext_authz': { '@type': `${TYPES}.http.ext_authz.v3.ExtAuthzPerRoute`, disabled: true },
    },
  }));
  const manager = {
    '@type': `${TYPES}.network.http_connection_manager.v3.HttpConnectionManager`,
    stat_prefix: 'application',
    use_remote_address: true,
    upgrade_configs: [{ upgrade_type: 'websocket' }],
    route_config: {
      request_headers_to_remove: [...CLIENT_CLAIMS, 'x-forwarded-host'],
      virtual_hosts: [
        {
          name: 'application',
          domains: ['*'],
          routes: [...served, { match: { prefix: '/' }, route: { cluster: 'application', timeout: '0s' } }],
        },
      ],
    },
    http_filters: [
      { name: 'envoy.filters.http.ext_authz', typed_config: check },
      { name: 'envoy.filters.http.router', typed_config: { '@type': `${TYPES}.http.router.v3.Router` } },
    ],
  };
  const filters = [{ name: 'envoy.filters.network.http_connection_manager', typed_config: manager }];
  const resources = {
    listeners: [{ name: 'web', address: socket(site.listen), filter_chains: [{ filters }] }],
    clusters: [
      cluster('gatechain', site.gate),
      cluster('application', site.application),
      ...(site.own ? [cluster('login', site.own)] : []),
    ],
  };
  return `${preamble(site, 'envoy -c this-file.yaml')}\n${stringify({ static_resources: resources }).trimEnd()}`;
}
