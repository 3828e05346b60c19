import {
  ACTION_PREFIX,
  BODY_HEADER,
  CHOSEN_HOST_HEADER,
  REPLACES_HEADER,
  STATUS_HEADER,
  VALUE_PREFIX,
} from '../../gateway/forward-auth/proxy-contract.js';
import {
  canonicalHeaderName,
  cookieHeaders,
  type Deployment,
  endpointPatterns,
  hostAndPort,
  indented,
  preamble,
  SPOOFABLE_HEADERS,
} from './deployment.js';

const gateVariable = (kind: string, name: string): string => `$gate_${kind}_${name.replaceAll('-', '_')}`;
const checkResponseHeader = (name: string): string => `$upstream_http_${name.replaceAll('-', '_')}`;

const CLIENT_HEADERS = {
  host: '$http_host',
  'x-forwarded-for': '$remote_addr',
  'x-forwarded-proto': '$scheme',
  'x-forwarded-host': '$http_host',
  ...Object.fromEntries(SPOOFABLE_HEADERS.map((name) => [name, '""'])),
};

function setHeaders(headers: Readonly<Record<string, string>>): string[] {
  return Object.entries(headers).map(([name, value]) => `proxy_set_header ${canonicalHeaderName(name)} ${value};`);
}

/** nginx adds no header whose value is empty, so each edit is a choice between a value and nothing. */
function responseEdits({ editedHeaders }: Deployment): { maps: string[]; lines: string[] } {
  const [maps, lines]: [string[], string[]] = [[], []];
  for (const [name, actions] of editedHeaders ?? []) {
    const [action, header] = [gateVariable('action', name), canonicalHeaderName(name)];
    lines.push(`auth_request_set ${action} ${checkResponseHeader(ACTION_PREFIX + name)};`);
    if (actions.has('set')) {
      maps.push(
        `map ${action} ${gateVariable('kept', name)} { set ""; remove ""; default ${checkResponseHeader(name)}; }`,
      );
      lines.push(`proxy_hide_header ${header};`, `add_header ${header} ${gateVariable('kept', name)} always;`);
    }
    maps.push(
      `map "${action}:${checkResponseHeader(name)}" ${gateVariable('added', name)} { ~^default:. ""; default ${gateVariable('value', name)}; }`,
    );
    lines.push(`add_header ${header} ${gateVariable('added', name)} always;`);
  }
  return { maps, lines };
}

/** Login endpoints need the request body, so they are proxied to the gateway instead of being checked. */
function endpoints(deployment: Deployment): { maps: string[]; redirect: string[]; location: string[] } {
  if (deployment.gatewayListener === undefined) return { maps: [], redirect: [], location: [] };
  const entries = endpointPatterns(deployment).map(([method, paths]) => `"~^${method} ${paths}$" 1;`);
  return {
    maps: [`map "$request_method $uri" $gate_endpoint { ${entries.join(' ')} default ""; }`],
    redirect: ['error_page 418 = @gate;', 'if ($gate_endpoint) { return 418; }'],
    location: [
      'location @gate {',
      ...[`proxy_pass http://${hostAndPort(deployment.gatewayListener)};`, ...setHeaders(CLIENT_HEADERS)].map(
        (line) => `  ${line}`,
      ),
      '}',
      '',
    ],
  };
}

export function nginx(deployment: Deployment): string {
  const endpointConfig = endpoints(deployment);
  const cookies = cookieHeaders(deployment);
  const addCookies = cookies.map((name) => `add_header Set-Cookie ${gateVariable('value', name)} always;`);
  const { replacedHeaders, refusalHeaders } = deployment;
  const { maps, lines } = responseEdits(deployment);
  const replacements = Object.fromEntries(replacedHeaders.map((name) => [name, gateVariable('request', name)]));
  return `${preamble(deployment, 'nginx -c /full/path/of/this/file')}
events {}

http {
  variables_hash_bucket_size 256;
  variables_hash_max_size 4096;
  # A tunnel for any other protocol would carry further requests past the gate.
  map $http_upgrade $gate_upgrade { ~*^websocket$ websocket; default ""; }
  map $gate_upgrade $gate_connection { websocket upgrade; default ""; }
  ${indented(1, [...endpointConfig.maps, ...maps])}

  upstream gatechain { server ${hostAndPort(deployment.gate)}; keepalive 32; }
  upstream application { server ${hostAndPort(deployment.application)}; }

  server {
    listen ${hostAndPort(deployment.listen)};
    proxy_http_version 1.1;
    # The application sets its own limits.
    client_max_body_size 0;
    large_client_header_buffers 4 16k;
    proxy_buffer_size 64k;
    proxy_buffers 4 64k;

    location / {
      ${indented(3, [...endpointConfig.redirect, 'auth_request /.gatechain/check;'])}
      error_page 401 403 500 = @refused;
      auth_request_set $gate_status ${checkResponseHeader(STATUS_HEADER)};
      ${indented(3, [`auth_request_set $gate_body ${checkResponseHeader(BODY_HEADER)};`, ...cookies.map((name) => `auth_request_set ${gateVariable('value', name)} ${checkResponseHeader(name)};`)])}
      ${indented(
        3,
        refusalHeaders.map(
          (name) => `auth_request_set ${gateVariable('value', name)} ${checkResponseHeader(VALUE_PREFIX + name)};`,
        ),
      )}

      # The application gets these from the gate, never from the client.
      ${indented(
        3,
        replacedHeaders.map(
          (name) => `auth_request_set ${gateVariable('request', name)} ${checkResponseHeader(name)};`,
        ),
      )}
      ${indented(3, setHeaders({ ...CLIENT_HEADERS, ...replacements, upgrade: '$gate_upgrade', connection: '$gate_connection' }))}

      # With no path here, the application gets the very target that was checked. Add no rewrite.
      proxy_pass http://application;
      proxy_buffering off;
      proxy_request_buffering off;
      proxy_read_timeout 1h;

      ${indented(3, [...lines, ...addCookies])}
    }

    location = /.gatechain/check {
      internal;
      proxy_pass http://gatechain;
      proxy_pass_request_body off;
      ${indented(3, setHeaders({ ...CLIENT_HEADERS, 'x-forwarded-method': '$request_method', 'x-forwarded-uri': '$request_uri', [CHOSEN_HOST_HEADER]: '$host', [REPLACES_HEADER]: replacedHeaders.join(','), upgrade: '$gate_upgrade', connection: '""', 'content-length': '""' }))}
    }

    ${indented(2, [...endpointConfig.location, 'location @refused {'])}
      types {}
      ${indented(3, ['default_type "";', ...addCookies])}
      ${indented(
        3,
        refusalHeaders
          .filter((name) => name !== 'location')
          .map((name) => `add_header ${canonicalHeaderName(name)} ${gateVariable('value', name)} always;`),
      )}
      # No status: the gate is down.
      if ($gate_status ~ ^(503)?$) { return 503 $gate_body; }
      if ($gate_status ~ ^5) { return 500 $gate_body; }
      if ($gate_status = 401) { return 401 $gate_body; }
      if ($gate_status = 204) { return 204; }
      ${indented(
        3,
        [301, 303, 307, 308].map(
          (status) => `if ($gate_status = ${status}) { return ${status} $gate_value_location; }`,
        ),
      )}
      if ($gate_status ~ ^3) { return 302 $gate_value_location; }
      return 403 $gate_body;
    }
  }
}`;
}
