import type { StartContext } from '../decision/parts.js';
import { messageOf } from '../decision/redact.js';
import type { ListEntries } from '../match/matcher.js';
import { Mistake } from '../match/mistake.js';
import type { Sensitivity } from '../match/readings.js';
import { compileEntries, type Loaded } from './entries.js';

const LONGEST_RETRY_MS = 2000;

/** A list that is loaded again and again. The last good one stays. */
export class LiveList {
  /** Those of the policies that use it, which must tell apart what its entries do. */
  private readonly users = new Set<Sensitivity>();
  private readonly load: () => unknown;
  private readonly refresh: number;
  private readonly context: StartContext;
  private loaded: Loaded | undefined;
  private loadedAt = Number.NEGATIVE_INFINITY;
  private content: string | undefined;
  private mistake: unknown;
  private complaint: string | undefined;
  private timer: NodeJS.Timeout | undefined;

  private constructor(load: () => unknown, refresh: number, context: StartContext) {
    this.load = load;
    this.refresh = refresh;
    this.context = context;
    context.onClose(() => clearTimeout(this.timer));
  }

  /** Resolves after the first try, whether or not that has worked. */
  static async start(load: () => unknown, refresh: number, context: StartContext): Promise<LiveList> {
    const list = new LiveList(load, refresh, context);
    await list.poll();
    return list;
  }

  /** In milliseconds. Infinite until it has loaded. */
  get age(): number {
    return performance.now() - this.loadedAt;
  }

  get hasLoaded(): boolean {
    return this.loaded !== undefined;
  }

  entries(maxAge: number | undefined): ListEntries | undefined {
    return maxAge !== undefined && this.age > maxAge ? undefined : this.loaded?.takes;
  }

  /** Gives the function that ends the use. */
  serve(sensitivity: Sensitivity): () => void {
    this.users.add(sensitivity);
    this.tellUsers();
    return () => void this.users.delete(sensitivity);
  }

  private async poll(): Promise<void> {
    const { name, logger, signal } = this.context;
    const startedAt = performance.now();
    try {
      this.accept(await this.load());
      this.loadedAt = startedAt;
      this.complaint = undefined;
    } catch (error) {
      const reason = error instanceof Mistake ? `${error.message} ${error.fix}` : messageOf(error);
      if (reason !== this.complaint && !signal.aborted)
        logger.error({ list: name, reason }, this.loaded ? 'keeping the last good list' : 'cannot load a list');
      this.complaint = reason;
    }
    const pause = this.loaded ? this.refresh : Math.min(this.refresh, LONGEST_RETRY_MS);
    if (!signal.aborted) this.timer = setTimeout(() => void this.poll(), pause).unref();
  }

  private accept(given: unknown): void {
    const content = given === UNCHANGED ? this.content : (JSON.stringify(given) ?? '');
    if (content !== this.content) {
      this.content = content;
      try {
        this.loaded = compileEntries(given);
        this.mistake = undefined;
        this.tellUsers();
        this.context.logger.info({ list: this.context.name, entries: this.loaded.size }, 'list loaded');
      } catch (error) {
        this.mistake = error;
      }
    }
    if (this.mistake) throw this.mistake;
  }

  private tellUsers(): void {
    for (const user of this.users) if (this.loaded) user.include(this.loaded.sensitivity);
  }
}

/** What a source gives in place of its content when it knows that nothing has changed. */
export const UNCHANGED: unique symbol = Symbol('unchanged');
