import type { Cluster, Redis } from 'ioredis';
import { parsePem } from '../../policy/values.js';
import { importPeer } from '../../util/import-module.js';
import { toArray } from '../../util/one-or-many.js';
import type { RedisConfig } from './schema.js';

export type Client = Redis | Cluster;

const RETRY_MS = 250;

/** The client neither queues nor resends commands: a call is answered within `timeoutMs`, or fails. */
export async function createClient(config: RedisConfig, timeout: number): Promise<Client> {
  const library = await importPeer<typeof import('ioredis')>('ioredis', '6');
  const urls = toArray(config.url).map((url) => new URL(url));
  const nodes = urls.map(({ hostname, port }) => ({
    host: hostname.replace(/^\[|\]$/g, ''),
    port: Number(port || (config.sentinel === undefined ? 6379 : 26379)),
  }));
  const [first] = urls as [URL];
  const [username, password] = [first.username, first.password].map(decodeURIComponent);
  const { ca, cert, key } = config;
  const tls = first.protocol === 'rediss:' && {
    ...(ca && { ca: parsePem(ca) }),
    ...(cert && key && { cert: parsePem(cert), key: parsePem(key) }),
  };
  const own = {
    ...(config.username && { username: config.username }),
    ...(config.password && { password: config.password }),
  };
  const options = {
    ...(config.sentinel === undefined && { ...(username && { username }), ...(password && { password }) }),
    ...own,
    ...(tls && { tls }),
    connectTimeout: Math.max(timeout, 2000),
    commandTimeout: timeout,
    // The connection to a frozen server is closed, so that later calls fail at once.
    socketTimeout: timeout,
    maxRetriesPerRequest: 0,
    autoResendUnfulfilledCommands: false,
  };
  const eager = { lazyConnect: true, enableOfflineQueue: false };
  if (config.cluster)
    return new library.Cluster(nodes, {
      ...eager,
      redisOptions: options,
      clusterRetryStrategy: () => RETRY_MS,
      maxRedirections: 4,
      slotsRefreshInterval: 5000,
    });
  const single = {
    ...options,
    ...eager,
    db: Number(first.pathname.slice(1) || 0),
    retryStrategy: () => RETRY_MS,
    // READONLY means that a failover has made the server a replica.
    reconnectOnError: ({ message }: Error) => message.startsWith('READONLY'),
  };
  if (config.sentinel === undefined) return new library.Redis({ ...single, ...nodes[0] });
  return new library.Redis({
    ...single,
    name: config.sentinel,
    sentinels: nodes,
    ...(username && { sentinelUsername: username }),
    ...(password && { sentinelPassword: password }),
    ...(tls && { sentinelTLS: tls, enableTLSForSentinelMode: true }),
    sentinelCommandTimeout: timeout,
    sentinelRetryStrategy: () => RETRY_MS,
    failoverDetector: true,
  });
}
