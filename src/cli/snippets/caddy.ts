import {
  ACTION_PREFIX,
  type EditAction,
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

const checkResponseHeader = (name: string): string => `{rp.header.${canonicalHeaderName(name)}}`;

function responseEdit(name: string, action: EditAction): string[] {
  const [matcher, header, value] = [
    `@${action}-${name}`,
    canonicalHeaderName(name),
    checkResponseHeader(VALUE_PREFIX + name),
  ];
  const edits: Record<EditAction, string[]> = {
    default: [`header ${matcher} ?${header} ${value}`],
    append: [`header ${matcher} +${header} ${value}`],
    remove: [`header ${matcher} -${header}`],
    set: [`header ${matcher} {`, `  ${header} ${value}`, '  defer', '}'],
  };
  return [`${matcher} vars ${checkResponseHeader(ACTION_PREFIX + name)} ${action}`, ...edits[action]];
}

// Uses `reverse_proxy`, not `forward_auth`, which allows on any 2xx and in some versions lets a client's own header
// through.
export function caddy(deployment: Deployment): string {
  const replacements = deployment.replacedHeaders.flatMap((name) => [
    `request_header -${canonicalHeaderName(name)}`,
    `@has-${name} not vars ${checkResponseHeader(name)} ""`,
    `request_header @has-${name} ${canonicalHeaderName(name)} ${checkResponseHeader(name)}`,
  ]);
  const edits = [...(deployment.editedHeaders ?? [])].flatMap(([name, actions]) =>
    [...actions].flatMap((action) => responseEdit(name, action)),
  );
  const cookies = cookieHeaders(deployment).flatMap((name) => [
    `@${name} not vars ${checkResponseHeader(name)} ""`,
    `header @${name} +Set-Cookie ${checkResponseHeader(name)}`,
  ]);
  // Login endpoints need the request body, so they are proxied to the gateway instead of being checked.
  const endpointRoutes = endpointPatterns(deployment).flatMap(([method, paths]) => [
    `@gate-${method} {`,
    `  method ${method}`,
    `  path_regexp ^${paths}$`,
    '}',
    `reverse_proxy @gate-${method} ${deployment.gatewayListener && hostAndPort(deployment.gatewayListener)}`,
  ]);
  const forwarding = deployment.replacedHeaders.filter((name) => /^x-forwarded-(for|proto|host)$/.test(name));
  const text = `${preamble(deployment, 'caddy run --adapter caddyfile --config this-file')}
{
  admin off
}

# For HTTPS, write your domain in place of this address, and remove \`bind\`.
http://:${deployment.listen.port} {
  bind ${deployment.listen.host.includes(':') ? `[${deployment.listen.host}]` : deployment.listen.host}
  route {
    ${indented(
      2,
      SPOOFABLE_HEADERS.map((name) => `request_header -${canonicalHeaderName(name)}`),
    )}
    # Caddy drops the headers that Connection names, and a tunnel for another protocol would pass the gate.
    @plain not header_regexp Upgrade (?i)^websocket$
    @websocket header_regexp Upgrade (?i)^websocket$
    request_header @plain -Connection
    request_header @plain -Upgrade
    request_header @websocket Connection Upgrade
    request_header @websocket Upgrade websocket

    ${indented(2, [...endpointRoutes, `reverse_proxy ${hostAndPort(deployment.gate)} {`])}
      method GET
      rewrite /check?
      header_up X-Forwarded-Method {method}
      header_up X-Forwarded-Uri {uri}
      header_up ${canonicalHeaderName(REPLACES_HEADER)} ${deployment.replacedHeaders.join(',')}

      @preflight header ${canonicalHeaderName(STATUS_HEADER)} 204
      handle_response @preflight {
        route {
          copy_response_headers {
            exclude ${canonicalHeaderName(STATUS_HEADER)}
          }
          respond 204
        }
      }

      @allowed status 200
      handle_response @allowed {
        route {
          # The application gets these from the gate, never from the client.
          ${indented(5, [...replacements, ...edits, ...cookies])}
        }
      }
    }

    # Add no rewrite: the application must get the very target that was checked.
    reverse_proxy ${hostAndPort(deployment.application)}${forwarding.length === 0 ? '' : indented(2, [' {', ...forwarding.map((name) => `  header_up ${canonicalHeaderName(name)} ${checkResponseHeader(name)}`), '}'])}
  }
}`;
  // Indent with tabs, as `caddy fmt` does.
  return text.replace(/^( {2})+/gm, (blanks) => '\t'.repeat(blanks.length / 2));
}
