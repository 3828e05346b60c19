import { buildConnector, Pool } from 'undici';
import { many } from '../match/one-or-many.js';
import { MatchTable } from '../match/table.js';
import type { GatewayConfig, UpstreamConfig } from '../policy/gateway-schema.js';
import { parsePem, parseTimeout } from '../policy/values.js';

export interface Upstream {
  readonly origin: string;
  readonly pool: Pool;
  readonly preserveHost: boolean;
  readonly idleTimeout: number;
}

const MAX_CONNECT_MS = 10_000;

export function openUpstreams(gateway: GatewayConfig): MatchTable<Upstream> {
  return new MatchTable(many(gateway.upstreams).map((config) => [config.match, open(config, gateway)] as const));
}

function open(config: UpstreamConfig, gateway: GatewayConfig): Upstream {
  const { origin } = new URL(config.url);
  const timeout = parseTimeout(config.timeout ?? gateway.timeout ?? '60s');
  const idleTimeout = parseTimeout(config.idleTimeout ?? gateway.idleTimeout ?? '1h');
  const { ca, cert, key, servername } = config.tls ?? {};
  const connector = buildConnector({
    timeout: Math.min(timeout, MAX_CONNECT_MS),
    ...(ca && { ca: parsePem(ca) }),
    ...(cert && key && { cert: parsePem(cert), key: parsePem(key) }),
  });
  const pool = new Pool(origin, {
    headersTimeout: timeout,
    bodyTimeout: idleTimeout,
    // Left alone, undici would check the certificate against the Host header, which the client chooses.
    connect: (options, callback) => connector({ ...options, servername: servername ?? '' }, callback),
  });
  return { origin, pool, idleTimeout, preserveHost: config.preserveHost ?? true };
}
