import {
  ACTION_PREFIX,
  type Action,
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

const answered = (name: string): string => `{rp.header.${canonical(name)}}`;

function responseEdit(name: string, action: Action): string[] {
  const [matcher, header, value] = [`@${action}-${name}`, canonical(name), answered(VALUE_PREFIX + name)];
  const edits: Record<Action, string[]> = {
    default: [`header ${matcher} ?${header} ${value}`],
    append: [`header ${matcher} +${header} ${value}`],
    remove: [`header ${matcher} -${header}`],
    set: [`header ${matcher} {`, `  ${header} ${value}`, '  defer', '}'],
  };
  return [`${matcher} vars ${answered(ACTION_PREFIX + name)} ${action}`, ...edits[action]];
}

// Written out, since `forward_auth` allows on any 2xx, and in some versions lets a client's own header survive.
export function caddy(site: Deployment): string {
  const replacements = site.replaced.flatMap((name) => [
    `request_header -${canonical(name)}`,
    `@has-${name} not vars ${answered(name)} ""`,
    `request_header @has-${name} ${canonical(name)} ${answered(name)}`,
  ]);
  const edits = [...(site.edited ?? [])].flatMap(([name, actions]) =>
    [...actions].flatMap((action) => responseEdit(name, action)),
  );
  const cookies = cookieHeaders(site).flatMap((name) => [
    `@${name} not vars ${answered(name)} ""`,
    `header @${name} +Set-Cookie ${answered(name)}`,
  ]);
  // A login's endpoints need the request's body, so they are not checked but served.
  const served = endpointPatterns(site).flatMap(([method, paths]) => [
    `@gate-${method} {`,
    `  method ${method}`,
    `  path_regexp ^${paths}$`,
    '}',
    `reverse_proxy @gate-${method} ${site.own && hostAndPort(site.own)}`,
  ]);
  const forwarding = site.replaced.filter((name) => /^x-forwarded-(for|proto|host)$/.test(name));
  const text = `${preamble(site, 'caddy run --adapter caddyfile --config this-file')}
{
  admin off
}

# For HTTPS, write your domain in place of this address, and remove \`bind\`.
http://:${site.listen.port} {
  bind ${site.listen.host.includes(':') ? `[${site.listen.host}]` : site.listen.host}
  route {
    ${indented(
      2,
      CLIENT_CLAIMS.map((name) => `request_header -${canonical(name)}`),
    )}
    # Caddy drops the headers that Connection names, and a tunnel for another protocol would pass the gate.
    @plain not header_regexp Upgrade (?i)^websocket$
    @websocket header_regexp Upgrade (?i)^websocket$
    request_header @plain -Connection
    request_header @plain -Upgrade
    request_header @websocket Connection Upgrade
    request_header @websocket Upgrade websocket

    ${indented(2, [...served, `reverse_proxy ${hostAndPort(site.gate)} {`])}
      method GET
      rewrite /check?
      header_up X-Forwarded-Method {method}
      header_up X-Forwarded-Uri {uri}
      header_up ${canonical(REPLACES_HEADER)} ${site.replaced.join(',')}

      @preflight header ${canonical(STATUS_HEADER)} 204
      handle_response @preflight {
        route {
          copy_response_headers {
            exclude ${canonical(STATUS_HEADER)}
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
    reverse_proxy ${hostAndPort(site.application)}${forwarding.length === 0 ? '' : indented(2, [' {', ...forwarding.map((name) => `  header_up ${canonical(name)} ${answered(name)}`), '}'])}
  }
}`;
  // As `caddy fmt` has it.
  return text.replace(/^( {2})+/gm, (blanks) => '\t'.repeat(blanks.length / 2));
}
