import cluster, { type Worker } from 'node:cluster';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Finding, PolicyError } from '../../policy/findings.js';
import { ParseError } from '../../util/parse-error.js';
import type { Reloaded, ServeOptions, Service } from './service.js';

export type Texts = readonly (readonly [path: string, text: string])[];

/** What the primary can ask of a worker. */
export interface WorkerMethods {
  start(given: { options: ServeOptions; texts: Texts }): Promise<Pick<Service, 'urls' | 'checkUrls'>>;
  reload(texts: Texts): Promise<Reloaded>;
  ping(none: null): Promise<void>;
  obstacles(none: null): Promise<string[]>;
  metrics: (none: null) => ReturnType<Service['metrics']>;
  close(none: null): Promise<void>;
}

export interface WorkerRequest {
  readonly id: number;
  readonly name: keyof WorkerMethods;
  readonly argument: unknown;
}

/** The one with the id 0 says that the worker listens to calls. */
export interface WorkerResponse {
  readonly id: number;
  readonly result?: unknown;
  readonly fault?:
    | { readonly findings: readonly Finding[] }
    | { readonly message: string; readonly fix: string }
    | undefined;
}

const DEADLINES: Readonly<Record<keyof WorkerMethods, number>> = {
  start: 300_000,
  // Longer than the time-outs of a reload's four jobs in the reload thread.
  reload: 600_000,
  // Longer than the largest list holds a worker up. A reload's analysis runs in another thread.
  ping: 30_000,
  obstacles: 5000,
  metrics: 5000,
  close: 2 ** 31 - 1,
};

const PING_PAUSE_MS = 1000;

/** A worker, as the primary sees it. */
export class WorkerLink {
  /** Resolves to how it ended. */
  readonly exited: Promise<string>;
  private readonly worker: Worker = cluster.fork();
  private readonly waiting = new Map<number, (reply: WorkerResponse) => void>();
  private readonly ready = this.replyTo(0, DEADLINES.start);
  private lastId = 0;

  constructor() {
    this.worker
      .on('message', (reply: WorkerResponse) => this.waiting.get(reply?.id)?.(reply))
      .on('error', () => undefined);
    this.exited = new Promise((resolve) => {
      this.worker.once('exit', (code, signal) => {
        const how = signal ?? `status ${code}`;
        for (const [id, settle] of this.waiting)
          settle({ id, fault: { message: `A worker ended with ${how}.`, fix: 'Its log says why.' } });
        resolve(how);
      });
    });
  }

  get pid(): number | undefined {
    return this.worker.process.pid;
  }

  async call<Name extends keyof WorkerMethods>(
    name: Name,
    argument: Parameters<WorkerMethods[Name]>[0],
  ): Promise<Awaited<ReturnType<WorkerMethods[Name]>>> {
    await this.ready;
    if (this.worker.isDead()) throw new ParseError('A worker has ended.', 'Its log says why.');
    const id = ++this.lastId;
    const reply = this.replyTo(id, DEADLINES[name]);
    this.worker.send({ id, name, argument } satisfies WorkerRequest);
    return (await reply) as Awaited<ReturnType<WorkerMethods[Name]>>;
  }

  /** Ends it once it hangs, which would hold up every reload and the shutdown. */
  async watch(): Promise<void> {
    try {
      for (;;) {
        await this.call('ping', null);
        await sleep(PING_PAUSE_MS, undefined, { ref: false });
      }
    } catch {
      await this.kill();
    }
  }

  /** Lets its open requests finish first. */
  async stop(): Promise<void> {
    await this.call('close', null).catch(() => undefined);
    await this.kill();
  }

  async kill(): Promise<void> {
    this.worker.process.kill('SIGKILL');
    await this.exited;
  }

  private replyTo(id: number, deadline: number): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const settle = ({ result, fault }: Omit<WorkerResponse, 'id'>): void => {
        clearTimeout(timer);
        this.waiting.delete(id);
        if (fault === undefined) resolve(result);
        else reject('findings' in fault ? new PolicyError(fault.findings) : new ParseError(fault.message, fault.fix));
      };
      const timer = setTimeout(settle, deadline, {
        fault: { message: 'A worker does not answer.', fix: 'Start again.' },
      });
      this.waiting.set(id, settle);
    });
  }
}
