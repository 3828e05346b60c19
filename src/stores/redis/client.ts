import { setMaxListeners } from 'node:events';
import { isIP } from 'node:net';
import { setImmediate } from 'node:timers';
import { checkServerIdentity } from 'node:tls';
import type { Cluster, Redis } from 'ioredis';
import { parsePem } from '../../policy/values.js';
import { importPeer } from '../../util/import-module.js';
import { oldPackageError } from '../../util/old-package.js';
import { toArray } from '../../util/one-or-many.js';
import type { RedisConfig } from './schema.js';

export type Client = Redis | Cluster;

const RETRY_MS = 250;

/**
 * A TLS socket may report several errors, and ioredis listens only for the first, so the second would end the process.
 * Node keeps an error listener on each socket that has a `signal`. As an option, this also reaches the sockets that
 * ioredis opens by itself, to sentinels and to the nodes of a cluster.
 */
function ignoreLaterErrors(): { signal: AbortSignal } {
  const { signal } = new AbortController();
  setMaxListeners(0, signal);
  return { signal };
}

/**
 * ioredis resolves the names of a cluster's nodes before it connects, and nodes and sentinels usually announce
 * addresses. So the certificate of a server that is reached by address may also be for one of the configured `hosts`.
 */
function identityCheckFor(hosts: readonly string[]): typeof checkServerIdentity {
  const names = hosts.filter((host) => isIP(host) === 0);
  return (host, certificate) =>
    isIP(host) !== 0 && names.some((name) => checkServerIdentity(name, certificate) === undefined)
      ? undefined
      : checkServerIdentity(host, certificate);
}

/** The client neither queues nor resends commands: a call is answered within `timeoutMs`, or fails. */
export async function createClient(config: RedisConfig, timeoutMs: number, connectionName: string): Promise<Client> {
  const library = await importPeer<typeof import('ioredis')>('ioredis', '6');
  // Older versions ignore `socketTimeout`, and would keep every command that a frozen server has not answered.
  if (!(library.Redis && 'setSocketTimeout' in library.Redis.prototype))
    throw oldPackageError('ioredis', '5.4', '5', 'cannot close the connection to a server that has stopped answering');
  const urls = toArray(config.url).map((url) => new URL(url));
  const nodes = urls.map(({ hostname, port }) => ({
    host: hostname.replace(/^\[|\]$/g, ''),
    port: Number(port || (config.sentinel === undefined ? 6379 : 26379)),
  }));
  const [firstUrl] = urls as [URL];
  const [username, password] = [firstUrl.username, firstUrl.password].map(decodeURIComponent);
  const { ca, cert, key } = config;
  const tls = firstUrl.protocol === 'rediss:' && {
    ...ignoreLaterErrors(),
    checkServerIdentity: identityCheckFor(nodes.map(({ host }) => host)),
    ...(ca && { ca: parsePem(ca) }),
    ...(cert && key && { cert: parsePem(cert), key: parsePem(key) }),
  };
  const configCredentials = {
    ...(config.username && { username: config.username }),
    ...(config.password && { password: config.password }),
  };
  const options = {
    ...(config.sentinel === undefined && { ...(username && { username }), ...(password && { password }) }),
    ...configCredentials,
    ...(tls && { tls }),
    connectionName,
    connectTimeout: Math.max(timeoutMs, 2000),
    commandTimeout: timeoutMs,
    // The connection to a frozen server is closed, so that later calls fail at once.
    socketTimeout: timeoutMs,
    maxRetriesPerRequest: 0,
    autoResendUnfulfilledCommands: false,
    // To move to another server unnoticed, ioredis 6 would queue commands and remove the socket's error listeners.
    maintNotifications: 'disabled' as const,
  };
  const failFastOptions = { lazyConnect: true, enableOfflineQueue: false };
  if (config.cluster)
    return new library.Cluster(nodes, {
      ...failFastOptions,
      redisOptions: options,
      clusterRetryStrategy: () => RETRY_MS,
      maxRedirections: 4,
      slotsRefreshInterval: 5000,
    });
  const singleServerOptions = {
    ...options,
    ...failFastOptions,
    db: Number(firstUrl.pathname.slice(1) || 0),
    retryStrategy: () => RETRY_MS,
    // READONLY means that a failover has made the server a replica.
    reconnectOnError: ({ message }: Error) => message.startsWith('READONLY'),
  };
  if (config.sentinel === undefined) return new library.Redis({ ...singleServerOptions, ...nodes[0] });
  return new library.Redis({
    ...singleServerOptions,
    name: config.sentinel,
    sentinels: nodes,
    ...(username && { sentinelUsername: username }),
    ...(password && { sentinelPassword: password }),
    ...(tls && { sentinelTLS: tls, enableTLSForSentinelMode: true }),
    sentinelCommandTimeout: timeoutMs,
    sentinelRetryStrategy: () => RETRY_MS,
    failoverDetector: true,
  });
}

/**
 * Sends the commands of this turn of the event loop in one write, which costs far more than a command does. ioredis's
 * `enableAutoPipelining` would also hold commands back, without a time limit, until the batch before has its answers.
 * A cluster has a socket for each node, and is left as it is.
 */
export function batchWrites(client: Client): void {
  if (!('stream' in client) || client.stream.writableCorked) return;
  const { stream } = client;
  stream.cork();
  setImmediate(() => stream.uncork());
}
