import { EventEmitter } from 'node:events';

/** The servers whose upgrades pass a gate. */
export const guardedServers = new WeakSet<object>();

const watched = new WeakSet<object>();
let last: object | undefined;

/** Warns once about a server that has, or gets, an upgrade listener which no gate guards. */
export function watchForUpgrades(server: object | undefined): void {
  if (server === last) return;
  last = server;
  if (!(server instanceof EventEmitter) || watched.has(server)) return;
  watched.add(server);
  let warned = false;
  const look = (): void => {
    if (warned || guardedServers.has(server) || server.listenerCount('upgrade') === 0) return;
    warned = true;
    process.emitWarning(
      'This server has an upgrade listener, which Node calls without any middleware. Unless it sends WebSockets through the ' +
        "application's router, no gate guards them: call protectUpgrades(gate, server) from 'gatechain/node'.",
      'GatechainWarning',
    );
  };
  server.on('newListener', (event) => event === 'upgrade' && setImmediate(look));
  look();
}
