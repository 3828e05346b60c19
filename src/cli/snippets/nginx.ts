import {
  ACTION_PREFIX,
  BODY_HEADER,
  CHOSEN_HOST_HEADER,
  REPLACES_HEADER,
  STATUS_HEADER,
  VALUE_PREFIX,
} from '../../gateway/forward-auth/proxy-contract.js';
import {
  CLIENT_CLAIMS,
  canonical,
  cookieHeaders,
  type Deployment,
  endpointPatterns,
  hostAndPort,
  indented,
  preamble,
} from './deployment.js';

const own = (kind: string, name: string): string => `$gate_${kind}_${name.replaceAll('-', '_')}`;
const answered = (name: string): string => `$upstream_http_${name.replaceAll('-', '_')}`;

const OF_CLIENT = {
  host: '$http_host',
  'x-forwarded-for': '$remote_addr',
  'x-forwarded-proto': '$scheme',
  'x-forwarded-host': '$http_host',
  ...Object.fromEntries(CLIENT_CLAIMS.map((name) => [name, '""'])),
};

function setHeaders(headers: Readonly<Record<string, string>>): string[] {
  return Object.entries(headers).map(([name, value]) => `proxy_set_header ${canonical(name)} ${value};`);
}

/** nginx adds no header whose value is empty, so each edit is a choice between a value and nothing. */
function responseEdits({ edited }: Deployment): { maps: string[]; lines: string[] } {
  const [maps, lines]: [string[], string[]] = [[], []];
  for (const [name, actions] of edited ?? []) {
    const [action, header] = [own('action', name), canonical(name)];
    lines.push(`auth_request_set ${action} ${answered(ACTION_PREFIX + name)};`);
    if (actions.has('set')) {
      maps.push(`map ${action} ${own('kept', name)} { set ""; remove ""; default ${answered(name)}; }`);
      lines.push(`proxy_hide_header ${header};`, `add_header ${header} ${own('kept', name)} always;`);
    }
    maps.push(
      `map "${action}:${answered(name)}" ${own('added', name)} { ~^default:. ""; default ${own('value', name)}; }`,
    );
    lines.push(`add_header ${header} ${own('added', name)} always;`);
  }
  return { maps, lines };
}

/** A login's endpoints need the request's body, so they are not checked but served. */
function endpoints(site: Deployment): { maps: string[]; turn: string[]; location: string[] } {
  if (site.own === undefined) return { maps: [], turn: [], location: [] };
  const entries = endpointPatterns(site).map(([method, paths]) => `"~^${method} ${paths}$" 1;`);
  return {
    maps: [`map "$request_method $uri" $gate_endpoint { ${entries.join(' ')} default ""; }`],
    turn: ['error_page 418 = @gate;', 'if ($gate_endpoint) { return 418; }'],
    location: [
      'location @gate {',
      ...[`proxy_pass http://${hostAndPort(site.own)};`, ...setHeaders(OF_CLIENT)].map((line) => `  ${line}`),
      '}',
      '',
    ],
  };
}

export function nginx(site: Deployment): string {
  const served = endpoints(site);
  const cookies = cookieHeaders(site);
  const addCookies = cookies.map((name) => `add_header Set-Cookie ${own('value', name)} always;`);
  const { replaced, ofRefusals } = site;
  const { maps, lines } = responseEdits(site);
  const cleaned = Object.fromEntries(replaced.map((name) => [name, own('request', name)]));
  return `${preamble(site, 'nginx -c /full/path/of/this/file')}
events {}

http {
  variables_hash_bucket_size 256;
  variables_hash_max_size 4096;
  # A tunnel for any other protocol would carry further requests past the gate.
  map $http_upgrade $gate_upgrade { ~*^websocket$ websocket; default ""; }
  map $gate_upgrade $gate_connection { websocket upgrade; default ""; }
  ${indented(1, [...served.maps, ...maps])}

  upstream gatechain { server ${hostAndPort(site.gate)}; keepalive 32; }
  upstream application { server ${hostAndPort(site.application)}; }

  server {
    listen ${hostAndPort(site.listen)};
    proxy_http_version 1.1;
    # The application sets its own limits.
    client_max_body_size 0;
    large_client_header_buffers 4 16k;
    proxy_buffer_size 64k;
    proxy_buffers 4 64k;

    location / {
      ${indented(3, [...served.turn, 'auth_request /.gatechain/check;'])}
      error_page 401 403 500 = @refused;
      auth_request_set $gate_status ${answered(STATUS_HEADER)};
      ${indented(3, [`auth_request_set $gate_body ${answered(BODY_HEADER)};`, ...cookies.map((name) => `auth_request_set ${own('value', name)} ${answered(name)};`)])}
      ${indented(
        3,
        ofRefusals.map((name) => `auth_request_set ${own('value', name)} ${answered(VALUE_PREFIX + name)};`),
      )}

      # The application gets these from the gate, never from the client.
      ${indented(
        3,
        replaced.map((name) => `auth_request_set ${own('request', name)} ${answered(name)};`),
      )}
      ${indented(3, setHeaders({ ...OF_CLIENT, ...cleaned, upgrade: '$gate_upgrade', connection: '$gate_connection' }))}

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
      ${indented(3, setHeaders({ ...OF_CLIENT, 'x-forwarded-method': '$request_method', 'x-forwarded-uri': '$request_uri', [CHOSEN_HOST_HEADER]: '$host', [REPLACES_HEADER]: replaced.join(','), upgrade: '$gate_upgrade', connection: '""', 'content-length': '""' }))}
    }

    ${indented(2, [...served.location, 'location @refused {'])}
      types {}
      ${indented(3, ['default_type "";', ...addCookies])}
      ${indented(
        3,
        ofRefusals
          .filter((name) => name !== 'location')
          .map((name) => `add_header ${canonical(name)} ${own('value', name)} always;`),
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
