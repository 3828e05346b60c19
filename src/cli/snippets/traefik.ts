import { stringify } from 'yaml';
import { REPLACES_HEADER } from '../../gateway/forward-auth/proxy-contract.js';
import {
  type Address,
  canonicalHeaderName,
  type Deployment,
  endpointPatterns,
  hostAndPort,
  preamble,
  SPOOFABLE_HEADERS,
} from './deployment.js';

function service(address: Address): object {
  return { loadBalancer: { servers: [{ url: `http://${hostAndPort(address)}` }] } };
}

/** The dynamic configuration of Traefik 3. */
export function traefik(deployment: Deployment): string {
  const { gatewayListener, cookies, replacedHeaders } = deployment;
  const router = (rule: string, priority: number, middlewares: string[], service = 'application'): object => ({
    rule,
    priority,
    entryPoints: ['web'],
    middlewares,
    service,
  });
  const endpoints = endpointPatterns(deployment).map(
    ([method, paths]) => `(Method(\`${method}\`) && PathRegexp(\`^${paths}$\`))`,
  );
  // Traefik's entry point sets X-Real-Ip, X-Forwarded-Port and X-Forwarded-Server itself. An empty value removes a
  // header.
  const removedHeaders = SPOOFABLE_HEADERS.filter((name) => !/^x-(real-ip|forwarded-(port|server))$/.test(name)).map(
    (name) => [canonicalHeaderName(name), ''],
  );
  const headerMiddleware = (upgrade: string): object => ({
    headers: {
      customRequestHeaders: {
        ...Object.fromEntries(removedHeaders),
        Upgrade: upgrade,
        [canonicalHeaderName(REPLACES_HEADER)]: replacedHeaders.join(','),
      },
    },
  });
  const http = {
    routers: {
      ...(gatewayListener && { login: router(endpoints.join(' || '), 3, ['plain'], 'gatechain') }),
      // A tunnel for any other protocol would carry further requests past the gate.
      websockets: router('HeaderRegexp(`Upgrade`, `(?i)^websocket$`)', 2, ['websocket', 'gatechain']),
      application: router('PathPrefix(`/`)', 1, ['plain', 'gatechain']),
    },
    middlewares: {
      plain: headerMiddleware(''),
      websocket: headerMiddleware('websocket'),
      gatechain: {
        forwardAuth: {
          address: `http://${hostAndPort(deployment.gate)}/check`,
          trustForwardHeader: false,
          authResponseHeaders: replacedHeaders.map(canonicalHeaderName),
          ...(cookies.length > 0 && { addAuthCookiesToResponse: cookies }),
        },
      },
    },
    services: {
      application: service(deployment.application),
      ...(gatewayListener && { gatechain: service(gatewayListener) }),
    },
  };
  const start = `traefik --entryPoints.web.address=${hostAndPort(deployment.listen)} --providers.file.filename=this-file.yaml`;
  return `${preamble(deployment, start)}\n${stringify({ http }, { lineWidth: 0 }).trimEnd()}`;
}
