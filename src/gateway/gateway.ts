import { once } from 'node:events';
import type { Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Logger } from '../decision/parts.js';
import { engineOf } from '../gate/engine.js';
import type { Gate } from '../gate/gate.js';
import { Mistake } from '../match/mistake.js';
import { many } from '../match/one-or-many.js';
import type { GatewayConfig } from '../policy/gateway-schema.js';
import { type ListenAddress, parseListen, parseTimeout } from '../policy/values.js';
import { createCheckListener } from './forward-auth/checks.js';
import { shortfallOf, type Terms, termsOf } from './forward-auth/terms.js';
import { createListener } from './listener.js';
import { ReverseProxy } from './proxy.js';
import { Traffic } from './traffic.js';
import { openUpstreams } from './upstreams.js';

export interface Gateway {
  /** One for each address that it listens on. */
  readonly urls: readonly string[];
  /** Those on which it answers a proxy's checks. */
  readonly checkUrls: readonly string[];
  /** Stops listening, lets open requests finish, and closes every connection. */
  close(): Promise<void>;
}

const LISTEN_FAULTS: Readonly<Record<string, string>> = {
  EADDRINUSE: 'the port is in use',
  EACCES: 'permission is denied',
  EADDRNOTAVAIL: 'this machine has no such address',
  ENOTFOUND: 'the name is unknown',
};

export async function startGateway(config: GatewayConfig, gate: Gate, logger: Logger): Promise<Gateway> {
  const engine = engineOf(gate);
  const { forwardAuth } = config;
  const terms = forwardAuth && termsOf(engine.policy, engine.plan, forwardAuth);
  const shortfall = terms && shortfallOf(terms, engine.plan, engine.policy);
  if (shortfall) logger.warn({ reason: shortfall }, 'forward-auth');
  engine.attach({ name: 'The gateway', routes: false, middleware: true });
  const upstreams = openUpstreams(config);
  const traffic = new Traffic();
  const proxy = new ReverseProxy(engine, upstreams, traffic, logger);
  const servers: Server[] = [];
  const urls: string[] = [];
  const checkUrls: string[] = [];

  async function close(): Promise<void> {
    for (const server of servers) server.close();
    await traffic.drain(parseTimeout(config.shutdownTimeout ?? '10s'));
    await Promise.all(upstreams.rows.map(({ value }) => value.pool.destroy()));
  }

  async function open(server: Server, address: string | number, key: string): Promise<string> {
    servers.push(server.on('connection', (socket) => traffic.connected(socket)));
    const got = await listen(server, parseListen(address), key);
    server.on('error', (error) => logger.error({ reason: error.message }, 'cannot accept a connection'));
    return got;
  }

  try {
    for (const address of ownAddresses(config, terms)) {
      const got = await open(
        createListener(config.tls, proxy, logger),
        address,
        'gateway.listen, or give --listen HOST:PORT',
      );
      urls.push(`${config.tls ? 'https' : 'http'}://${got}`);
    }
    for (const address of terms ? many(forwardAuth?.listen) : []) {
      const server = createCheckListener(engine, terms as Terms, traffic);
      checkUrls.push(`http://${await open(server, address, 'gateway.forwardAuth.listen')}`);
    }
  } catch (error) {
    await close();
    throw error;
  }
  return { urls, checkUrls, close };
}

/** A gateway that only answers checks needs no listener of its own. */
export function ownAddresses(
  { listen, upstreams }: GatewayConfig,
  terms: Terms | undefined,
): readonly (string | number)[] {
  return many(listen ?? (terms?.endpoints.length === 0 && many(upstreams).length === 0 ? [] : '127.0.0.1:8080'));
}

/** Resolves to the `HOST:PORT` that it got. */
async function listen(server: Server, { host, port }: ListenAddress, key: string): Promise<string> {
  const name = host.includes(':') ? `[${host}]` : host;
  try {
    await once(server.listen(port, host), 'listening');
  } catch (error) {
    const { code = '', message } = error as NodeJS.ErrnoException;
    throw new Mistake(`Cannot listen on ${name}:${port}: ${LISTEN_FAULTS[code] ?? message}.`, `Change ${key}.`);
  }
  return `${name}:${(server.address() as AddressInfo).port}`;
}
