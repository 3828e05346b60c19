import { UnavailableError } from './unavailable-error.js';

export class QueueFullError extends UnavailableError {}

/** Runs a limited number of tasks at a time and queues a limited number more. The rest get a `QueueFullError`. */
export class WorkQueue {
  private readonly concurrency: number;
  private readonly maxWaiting: number;
  private readonly waiting: (() => void)[] = [];
  private running = 0;

  constructor(concurrency: number, maxWaiting: number) {
    this.concurrency = concurrency;
    this.maxWaiting = maxWaiting;
  }

  async run<T>(task: () => T | Promise<T>): Promise<T> {
    if (this.running < this.concurrency) this.running++;
    else if (this.waiting.length < this.maxWaiting) await new Promise<void>((resume) => this.waiting.push(resume));
    else throw new QueueFullError('too many password checks or directory lookups are waiting');
    try {
      return await task();
    } finally {
      const next = this.waiting.shift();
      if (next) next();
      else this.running--;
    }
  }
}
