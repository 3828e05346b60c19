import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

const STREAM_GRACE_MS = 2000;
const POLL_MS = 20;

/** Tracks sockets and responses, so that a shutdown waits for requests but not for idle connections. */
export class OpenConnections {
  private readonly sockets = new Set<Socket>();
  private openResponses = 0;
  private openStreams = 0;
  private draining = false;
  private readonly onResponseClosed = (): void => void this.openResponses--;

  trackSocket(socket: Socket): void {
    this.sockets.add(socket);
    socket.once('close', () => this.sockets.delete(socket));
  }

  trackResponse(res: ServerResponse): void {
    if (this.draining) res.shouldKeepAlive = false;
    this.openResponses++;
    res.on('close', this.onResponseClosed);
  }

  markStreaming(res: ServerResponse): void {
    this.openStreams++;
    res.once('close', () => this.openStreams--);
  }

  /**
   * Waits up to `timeoutMs` for open responses, but only `STREAM_GRACE_MS` for endless streams. Then closes every
   * connection.
   */
  async drain(timeoutMs: number): Promise<void> {
    this.draining = true;
    const start = performance.now();
    for (let waited = 0; waited < timeoutMs; waited = performance.now() - start) {
      if (this.openResponses <= (waited < STREAM_GRACE_MS ? 0 : this.openStreams)) break;
      await sleep(POLL_MS);
    }
    for (const socket of this.sockets) socket.destroy();
  }
}
