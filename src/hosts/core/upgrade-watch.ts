import { EventEmitter } from 'node:events';

/** The servers whose upgrade requests go through a gate. */
export const guardedServers = new WeakSet<object>();

const watchedServers = new WeakSet<object>();
let lastServer: object | undefined;

/** Warns once about a server that has, or gets, an upgrade listener which no gate guards. */
export function watchForUpgrades(server: object | undefined): void {
  if (server === lastServer) return;
  lastServer = server;
  if (!(server instanceof EventEmitter) || watchedServers.has(server)) return;
  watchedServers.add(server);
  let warned = false;
  const warnIfUnguarded = (): void => {
    if (warned || guardedServers.has(server) || server.listenerCount('upgrade') === 0) return;
    warned = true;
    process.emitWarning(
      'This server has an upgrade listener, which Node calls without any middleware. Unless it sends WebSockets through the ' +
        "application's router, no gate guards them: call protectUpgrades(gate, server) from 'gatechain/node'.",
      'GatechainWarning',
    );
  };
  server.on('newListener', (event) => event === 'upgrade' && setImmediate(warnIfUnguarded));
  warnIfUnguarded();
}
