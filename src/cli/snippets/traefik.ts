import { stringify } from 'yaml';
import { canonicalHeaderName, REPLACES_HEADER, SPOOFABLE_HEADERS } from '../../gateway/forward-auth/proxy-contract.js';
import {
  type Address,
  type Deployment,
  endpointPatterns,
  hostAndPort,
  preamble,
  requiredHost,
  type SnippetWriter,
} from './deployment.js';

// The dynamic configuration of Traefik 3.

// A router's default priority is the length of its rule.
const ENDPOINT_PRIORITY = 1_000_000;
const MAX_REFUSAL_BYTES = 1024 * 1024;

function service(address: Address): object {
  return { loadBalancer: { servers: [{ url: `http://${hostAndPort(address)}` }] } };
}

function headersMiddleware({ replacedHeaders }: Deployment): object {
  // Traefik's entry point sets X-Real-Ip, X-Forwarded-Port and X-Forwarded-Server itself. An empty value removes a
  // header.
  const removedHeaders = SPOOFABLE_HEADERS.filter((name) => !/^x-(real-ip|forwarded-(port|server))$/.test(name)).map(
    (name) => [canonicalHeaderName(name), ''],
  );
  return {
    headers: {
      customRequestHeaders: {
        ...Object.fromEntries(removedHeaders),
        [canonicalHeaderName(REPLACES_HEADER)]: replacedHeaders.join(','),
      },
    },
  };
}

function checkMiddleware({ gate, replacedHeaders }: Deployment): object {
  return {
    forwardAuth: {
      address: `http://${hostAndPort(gate)}/check`,
      trustForwardHeader: false,
      maxResponseBodySize: MAX_REFUSAL_BYTES,
      // Traefik removes a listed header that the response lacks, so the application never gets `X-Gate-Replaces`.
      authResponseHeaders: [...replacedHeaders, REPLACES_HEADER].map(canonicalHeaderName),
      // The gate sends this for a WebSocket only. A tunnel for any other protocol would carry requests past it.
      authResponseHeadersRegex: '^Upgrade$',
    },
  };
}

/** Login endpoints need the request body, so they are proxied to the gateway instead of being checked. */
function endpointRouter(deployment: Deployment, host: string | undefined): object {
  const rule = endpointPatterns(deployment)
    .map(([method, paths]) => `(Method(\`${method}\`) && PathRegexp(\`^${paths}$\`))`)
    .join(' || ');
  return {
    rule: host === undefined ? rule : `Host(\`${host}\`) && (${rule})`,
    priority: ENDPOINT_PRIORITY,
    middlewares: ['gatechain-headers'],
    service: 'gatechain',
  };
}

function file(deployment: Deployment, usage: string, http: object): string {
  const yaml = stringify({ http }, { lineWidth: 0, aliasDuplicateObjects: false });
  return `${preamble(deployment, usage)}\n${yaml.trimEnd()}`;
}

export const traefik: SnippetWriter = {
  whole(deployment, { listen, application }) {
    const { gatewayListener, host } = deployment;
    const start = `traefik --entryPoints.web.address=${hostAndPort(listen)} --providers.file.filename=this-file.yaml`;
    return file(deployment, `Start with: ${start}`, {
      routers: {
        ...(gatewayListener && { gatechain: { ...endpointRouter(deployment, host), entryPoints: ['web'] } }),
        application: {
          rule: 'PathPrefix(`/`)',
          entryPoints: ['web'],
          middlewares: ['gatechain-headers', 'gatechain'],
          service: 'application',
        },
      },
      middlewares: { 'gatechain-headers': headersMiddleware(deployment), gatechain: checkMiddleware(deployment) },
      services: { application: service(application), ...(gatewayListener && { gatechain: service(gatewayListener) }) },
    });
  },
  include(deployment) {
    const { gatewayListener } = deployment;
    const router = gatewayListener && endpointRouter(deployment, requiredHost(deployment));
    const usage =
      "Put this into the file provider's directory, and make gatechain@file the first middleware of each router to protect.";
    return file(deployment, usage, {
      middlewares: {
        gatechain: { chain: { middlewares: ['gatechain-headers', 'gatechain-check'] } },
        'gatechain-headers': headersMiddleware(deployment),
        'gatechain-check': checkMiddleware(deployment),
      },
      ...(gatewayListener && {
        // A router takes either plain HTTP or HTTPS.
        routers: { gatechain: router, 'gatechain-tls': { ...router, tls: {} } },
        services: { gatechain: service(gatewayListener) },
      }),
    });
  },
};
