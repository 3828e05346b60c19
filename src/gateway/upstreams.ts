import { buildConnector, Pool } from 'undici';
import type { Logger } from '../contracts/logger.js';
import type { Lifetime } from '../gate/lifetime.js';
import { SharedResources } from '../gate/shared-resources.js';
import { MatchTable } from '../match/table.js';
import type { GatewayConfig, UpstreamConfig } from '../policy/schema/gateway.js';
import { parsePem, parseTimeout } from '../policy/values.js';
import { toArray } from '../util/one-or-many.js';

export interface Upstream {
  readonly origin: string;
  readonly pool: Pool;
  readonly preserveHost: boolean;
  readonly idleTimeout: number;
}

const MAX_CONNECT_MS = 10_000;

/** The pools of one gateway. An upstream whose settings stay the same keeps its connections through a reload. */
export class Upstreams {
  private readonly sharedResources: SharedResources;
  private readonly pools = new Set<Pool>();

  constructor(logger: Logger) {
    this.sharedResources = new SharedResources(logger);
  }

  /** Builds the table from matchers to upstreams. Their pools stay open at least until `lifetime` closes. */
  async routingTableFor(gateway: GatewayConfig, lifetime: Lifetime): Promise<MatchTable<Upstream>> {
    const rows = toArray(gateway.upstreams).map(async ({ match, ...settings }) => {
      const config = {
        ...settings,
        timeout: settings.timeout ?? gateway.timeout,
        idleTimeout: settings.idleTimeout ?? gateway.idleTimeout,
      };
      return [
        match,
        await this.sharedResources.keep(lifetime, ['upstream', config], (poolLifetime) =>
          this.add(config, poolLifetime),
        ),
      ] as const;
    });
    return new MatchTable(await Promise.all(rows));
  }

  async destroy(): Promise<void> {
    await Promise.all(Array.from(this.pools, (pool) => pool.destroy()));
  }

  private add(config: UpstreamConfig, lifetime: Lifetime): Upstream {
    const upstream = createUpstream(config);
    const { pool } = upstream;
    this.pools.add(pool);
    // Unlike `destroy`, `close` lets the responses in progress finish, however long that takes.
    lifetime.onClose('upstream', () => pool.close(() => this.pools.delete(pool)));
    return upstream;
  }
}

function createUpstream(config: UpstreamConfig): Upstream {
  const { origin } = new URL(config.url);
  const timeout = parseTimeout(config.timeout ?? '60s');
  const idleTimeout = parseTimeout(config.idleTimeout ?? '1h');
  const { ca, cert, key, servername } = config.tls ?? {};
  const connector = buildConnector({
    timeout: Math.min(timeout, MAX_CONNECT_MS),
    ...(ca && { ca: parsePem(ca) }),
    ...(cert && key && { cert: parsePem(cert), key: parsePem(key) }),
  });
  const pool = new Pool(origin, {
    headersTimeout: timeout,
    bodyTimeout: idleTimeout,
    // By default, undici would check the certificate against the Host header, which the client chooses.
    connect: (options, callback) => connector({ ...options, servername: servername ?? '' }, callback),
  });
  return { origin, pool, idleTimeout, preserveHost: config.preserveHost ?? true };
}
