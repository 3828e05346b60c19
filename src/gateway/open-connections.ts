import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

const STREAM_GRACE_MS = 2000;
const POLL_MS = 20;

/** Knows what is open, so that a shutdown waits for requests but not for idle connections. */
export class OpenConnections {
  private readonly sockets = new Set<Socket>();
  private open = 0;
  private endless = 0;
  private draining = false;
  private readonly closed = (): void => void this.open--;

  connected(socket: Socket): void {
    this.sockets.add(socket);
    socket.once('close', () => this.sockets.delete(socket));
  }

  track(res: ServerResponse): void {
    if (this.draining) res.shouldKeepAlive = false;
    this.open++;
    res.on('close', this.closed);
  }

  markEndless(res: ServerResponse): void {
    this.endless++;
    res.once('close', () => this.endless--);
  }

  /** Waits for open requests, a little for streams that never end, and then closes every connection. */
  async drain(timeout: number): Promise<void> {
    this.draining = true;
    const start = performance.now();
    for (let waited = 0; waited < timeout; waited = performance.now() - start) {
      if (this.open <= (waited < STREAM_GRACE_MS ? 0 : this.endless)) break;
      await sleep(POLL_MS);
    }
    for (const socket of this.sockets) socket.destroy();
  }
}
