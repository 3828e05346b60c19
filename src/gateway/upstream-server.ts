import dns from 'node:dns';
import { isIP } from 'node:net';
import type * as undici from 'undici';
import type { Logger } from '../contracts/logger.js';
import { parseUpstreamUrl, type UpstreamConfig } from '../policy/schema/gateway.js';
import { parsePem, parseTimeout } from '../policy/values.js';
import { messageOf } from '../util/redact.js';
import { buildConnector, Pool } from './undici-pool.js';

const MAX_CONNECT_MS = 10_000;
const PROBE_INTERVAL_MS = 1000;
const LOOKUP_INTERVAL_MS = 5000;

/** The settings of an upstream that its connections depend on, with the gateway's defaults filled in. */
export interface ServerSettings {
  readonly url: string;
  readonly tls: UpstreamConfig['tls'];
  readonly timeout: string;
  readonly idleTimeout: string;
  readonly maxHeaderSize: number;
}

/** One entry of an upstream's `url`: its connections, and whether it accepts new ones. */
export class UpstreamServer {
  /** The URL, for logs. */
  readonly name: string;
  private readonly origin: string;
  private readonly hostname: string;
  /** Whether the server is reached by a name, whose address can change. */
  private readonly usesDns: boolean;
  private readonly logger: Logger;
  private readonly connector: undici.buildConnector.connector;
  private readonly poolOptions: undici.Pool.Options;
  /** Every pool that is open. One that has been replaced stays until its last response has ended. */
  private readonly pools = new Set<undici.Pool>();
  private keptConnections: undici.Pool;
  /** The addresses to which connections have been made since `keptConnections` was opened. */
  private readonly addresses = new Set<string>();
  /** Each of these connections carries one request. */
  private readonly newConnections: undici.Pool;
  private connectCount = 0;
  private isDown = false;
  private nextProbeAt = 0;
  private nextLookupAt = performance.now() + LOOKUP_INTERVAL_MS;
  private isClosed = false;

  constructor(settings: ServerSettings, logger: Logger) {
    const { name, origin, socketPath } = parseUpstreamUrl(settings.url);
    const timeout = parseTimeout(settings.timeout);
    const { ca, cert, key, servername = '' } = settings.tls ?? {};
    const connector = buildConnector({
      timeout: Math.min(timeout, MAX_CONNECT_MS),
      ...(socketPath && { socketPath }),
      ...(ca && { ca: parsePem(ca) }),
      ...(cert && key && { cert: parsePem(cert), key: parsePem(key) }),
    });
    this.name = name;
    this.origin = origin;
    this.hostname = new URL(origin).hostname.replace(/[[\]]/g, '');
    this.usesDns = socketPath === undefined && isIP(this.hostname) === 0;
    this.logger = logger;
    // By default, undici would check the certificate against the Host header, which the client chooses.
    this.connector = (options, callback) => connector({ ...options, servername }, callback);
    this.poolOptions = {
      headersTimeout: timeout,
      bodyTimeout: parseTimeout(settings.idleTimeout),
      maxHeaderSize: settings.maxHeaderSize,
      connect: (target, callback) => {
        this.connectCount++;
        this.connect(target, callback);
      },
    };
    this.keptConnections = this.openPool();
    this.newConnections = this.openPool({ pipelining: 0 });
  }

  /** Sends a request. Returns whether it was given to a connection that was already open. */
  dispatch(
    options: undici.Dispatcher.DispatchOptions,
    handler: undici.Dispatcher.DispatchHandler,
    mayReuse: boolean,
  ): boolean {
    if (this.usesDns && performance.now() >= this.nextLookupAt) this.followDns();
    const { connectCount } = this;
    (mayReuse ? this.keptConnections : this.newConnections).dispatch(options, handler);
    return mayReuse && this.connectCount === connectCount;
  }

  /** While the server is down, this also tries to connect to it now and then, so that no request has to wait for that. */
  isUp(): boolean {
    if (!this.isDown) return true;
    if (performance.now() >= this.nextProbeAt) {
      this.nextProbeAt = Number.POSITIVE_INFINITY;
      const { protocol, host, port } = new URL(this.origin);
      this.connect({ protocol, host, hostname: this.hostname, port }, (_error, socket) => {
        this.nextProbeAt = performance.now() + PROBE_INTERVAL_MS;
        socket?.destroy();
      });
    }
    return false;
  }

  markDown(error: Error): void {
    if (this.isDown) return;
    this.isDown = true;
    this.nextProbeAt = Math.max(this.nextProbeAt, performance.now() + PROBE_INTERVAL_MS);
    this.logger.warn({ upstream: this.name, reason: messageOf(error) }, 'upstream down');
  }

  /** Lets the responses in progress finish, however long that takes. */
  async close(): Promise<void> {
    this.isClosed = true;
    await Promise.allSettled(Array.from(this.pools, (pool) => pool.close()));
  }

  async destroy(): Promise<void> {
    this.isClosed = true;
    await Promise.all(Array.from(this.pools, (pool) => pool.destroy()));
  }

  private openPool(options?: undici.Pool.Options): undici.Pool {
    const pool = new Pool(this.origin, { ...this.poolOptions, ...options });
    this.pools.add(pool);
    return pool;
  }

  /** Replaces the kept connections if the name has lost one of their addresses. They stay if the look-up fails. */
  private followDns(): void {
    this.nextLookupAt = Number.POSITIVE_INFINITY;
    dns.lookup(this.hostname, { all: true }, (error, answers) => {
      this.nextLookupAt = performance.now() + LOOKUP_INTERVAL_MS;
      if (error || this.isClosed) return;
      if ([...this.addresses].every((used) => answers.some(({ address }) => address === used))) return;
      const replaced = this.keptConnections;
      this.keptConnections = this.openPool();
      this.addresses.clear();
      replaced.close(() => this.pools.delete(replaced));
    });
  }

  private connect(target: undici.buildConnector.Options, callback: undici.buildConnector.Callback): void {
    this.connector(target, (...result) => {
      const [error, socket] = result;
      if (socket?.remoteAddress) this.addresses.add(socket.remoteAddress);
      if (error) this.markDown(error);
      else if (this.isDown) {
        this.isDown = false;
        this.logger.info({ upstream: this.name }, 'upstream up');
      }
      callback(...result);
    });
  }
}
