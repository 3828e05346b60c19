import { setMaxListeners } from 'node:events';
import type { Logger } from '../contracts/logger.js';
import { messageOf } from '../util/redact.js';

/** A group of resources that are closed together. */
export class Lifetime {
  private readonly logger: Logger;
  private readonly abortController = new AbortController();
  private readonly closeHandlers: (readonly [part: string, stop: () => unknown])[] = [];
  private closed: Promise<void> | undefined;

  constructor(logger: Logger) {
    this.logger = logger;
    setMaxListeners(0, this.signal);
  }

  get signal(): AbortSignal {
    return this.abortController.signal;
  }

  /** Registers a close handler. Handlers run in reverse order of registration. */
  onClose(part: string, stop: () => unknown): void {
    this.closeHandlers.unshift([part, stop]);
  }

  close(): Promise<void> {
    this.closed ??= this.stopAll();
    return this.closed;
  }

  private async stopAll(): Promise<void> {
    this.abortController.abort();
    for (const [part, stop] of this.closeHandlers) {
      try {
        await stop();
      } catch (error) {
        this.logger.error({ part, reason: messageOf(error) }, 'cannot stop');
      }
    }
  }
}
