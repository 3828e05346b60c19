import { once } from 'node:events';
import type { Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Logger } from '../decision/parts.js';
import type { Gate } from '../gate/gate.js';
import { Mistake } from '../match/mistake.js';
import { many } from '../match/one-or-many.js';
import type { GatewayConfig } from '../policy/gateway-schema.js';
import { type ListenAddress, parseListen, parseTimeout } from '../policy/values.js';
import { createListener } from './listener.js';
import { ReverseProxy } from './proxy.js';
import { Traffic } from './traffic.js';
import { openUpstreams } from './upstreams.js';

export interface Gateway {
  /** One for each address that it listens on. */
  readonly urls: readonly string[];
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
  const upstreams = openUpstreams(config);
  const traffic = new Traffic();
  const proxy = new ReverseProxy(gate, upstreams, traffic, logger);
  const servers: Server[] = [];
  const urls: string[] = [];

  async function close(): Promise<void> {
    for (const server of servers) server.close();
    await traffic.drain(parseTimeout(config.shutdownTimeout ?? '10s'));
    await Promise.all(upstreams.rows.map(({ value }) => value.pool.destroy()));
  }

  try {
    for (const address of many(config.listen ?? '127.0.0.1:8080').map(parseListen)) {
      const server = createListener(config.tls, proxy, logger).on('connection', (socket) => traffic.connected(socket));
      servers.push(server);
      urls.push(`${config.tls ? 'https' : 'http'}://${await listen(server, address)}`);
      server.on('error', (error) => logger.error({ reason: error.message }, 'cannot accept a connection'));
    }
  } catch (error) {
    await close();
    throw error;
  }
  return { urls, close };
}

/** Resolves to the `HOST:PORT` that it got. */
async function listen(server: Server, { host, port }: ListenAddress): Promise<string> {
  const name = host.includes(':') ? `[${host}]` : host;
  try {
    await once(server.listen(port, host), 'listening');
  } catch (error) {
    const { code = '', message } = error as NodeJS.ErrnoException;
    throw new Mistake(
      `Cannot listen on ${name}:${port}: ${LISTEN_FAULTS[code] ?? message}.`,
      'Change gateway.listen, or give --listen HOST:PORT.',
    );
  }
  return `${name}:${(server.address() as AddressInfo).port}`;
}
