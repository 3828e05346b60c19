import type { Socket } from 'node:net';

/** Completes a WebSocket handshake towards the client, and then copies bytes both ways. */
export function tunnel(client: Socket, upstream: Socket, lines: readonly string[], idleTimeout: number): void {
  let head = 'HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n';
  for (let at = 0; at < lines.length; at += 2) head += `${lines[at]}: ${lines[at + 1]}\r\n`;
  // Remove the `data` listener with which `responseOnBareSocket` watched for a disconnect.
  client.removeAllListeners('data');
  client.write(`${head}\r\n`, 'latin1');
  for (const [from, to] of [
    [client, upstream],
    [upstream, client],
  ] as const) {
    from.on('error', () => to.destroy());
    from.on('close', () => to.destroySoon());
    from.setTimeout(idleTimeout, () => from.destroy());
    from.pipe(to);
  }
}
