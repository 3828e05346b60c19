import { stringify } from 'yaml';
import { canonical, hostAndPort, preamble, type Site } from './site.js';

/** The dynamic configuration of Traefik 3. */
export function traefik(site: Site): string {
  const http = {
    routers: {
      application: {
        rule: 'PathPrefix(`/`)',
        entryPoints: ['web'],
        middlewares: ['not-from-the-client', 'gatechain'],
        service: 'application',
      },
    },
    middlewares: {
      'not-from-the-client': {
        headers: { customRequestHeaders: { Forwarded: '', 'X-Forwarded-Method': '', 'X-Forwarded-Uri': '' } },
      },
      gatechain: {
        forwardAuth: {
          address: `http://${hostAndPort(site.gate)}/check`,
          trustForwardHeader: false,
          authResponseHeaders: site.replaced.map(canonical),
        },
      },
    },
    services: { application: { loadBalancer: { servers: [{ url: `http://${hostAndPort(site.application)}` }] } } },
  };
  const start = `traefik --entryPoints.web.address=${hostAndPort(site.listen)} --providers.file.filename=this-file.yaml`;
  return `${preamble(site, start)}\n${stringify({ http }).trimEnd()}`;
}
