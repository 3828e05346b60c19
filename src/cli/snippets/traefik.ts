import { stringify } from 'yaml';
import { REPLACES_HEADER } from '../../gateway/forward-auth/proxy-contract.js';
import {
  type Address,
  CLIENT_CLAIMS,
  canonical,
  type Deployment,
  endpointPatterns,
  hostAndPort,
  preamble,
} from './deployment.js';

function service(address: Address): object {
  return { loadBalancer: { servers: [{ url: `http://${hostAndPort(address)}` }] } };
}

/** The dynamic configuration of Traefik 3. */
export function traefik(site: Deployment): string {
  const { own, cookies, replaced } = site;
  const router = (rule: string, priority: number, middlewares: string[], service = 'application'): object => ({
    rule,
    priority,
    entryPoints: ['web'],
    middlewares,
    service,
  });
  const endpoints = endpointPatterns(site).map(
    ([method, paths]) => `(Method(\`${method}\`) && PathRegexp(\`^${paths}$\`))`,
  );
  // Traefik's entry point writes these three itself. An empty value removes a header.
  const claims = CLIENT_CLAIMS.filter((name) => !/^x-(real-ip|forwarded-(port|server))$/.test(name)).map((name) => [
    canonical(name),
    '',
  ]);
  const cleaning = (upgrade: string): object => ({
    headers: {
      customRequestHeaders: {
        ...Object.fromEntries(claims),
        Upgrade: upgrade,
        [canonical(REPLACES_HEADER)]: replaced.join(','),
      },
    },
  });
  const http = {
    routers: {
      ...(own && { login: router(endpoints.join(' || '), 3, ['plain'], 'gatechain') }),
      // A tunnel for any other protocol would carry further requests past the gate.
      websockets: router('HeaderRegexp(`Upgrade`, `(?i)^websocket$`)', 2, ['websocket', 'gatechain']),
      application: router('PathPrefix(`/`)', 1, ['plain', 'gatechain']),
    },
    middlewares: {
      plain: cleaning(''),
      websocket: cleaning('websocket'),
      gatechain: {
        forwardAuth: {
          address: `http://${hostAndPort(site.gate)}/check`,
          trustForwardHeader: false,
          authResponseHeaders: replaced.map(canonical),
          ...(cookies.length > 0 && { addAuthCookiesToResponse: cookies }),
        },
      },
    },
    services: { application: service(site.application), ...(own && { gatechain: service(own) }) },
  };
  const start = `traefik --entryPoints.web.address=${hostAndPort(site.listen)} --providers.file.filename=this-file.yaml`;
  return `${preamble(site, start)}\n${stringify({ http }, { lineWidth: 0 }).trimEnd()}`;
}
