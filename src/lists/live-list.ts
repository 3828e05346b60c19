import type { StartContext } from '../contracts/start-context.js';
import { ListChangingError, type ListEntries } from '../match/matcher.js';
import type { Sensitivity } from '../match/readings.js';
import { ParseError } from '../util/parse-error.js';
import { messageOf } from '../util/redact.js';
import { compileEntries, type LoadedList, losesEntries, patternWarnings } from './entries.js';
import { doubtAbout, Snapshot } from './snapshot.js';

const LONGEST_RETRY_MS = 2000;

/** The result of one successful load. `text` is empty unless the source gave a `SourceText`. */
interface Version extends LoadedList {
  readonly text: string;
}

/** A change that has removed entries, perhaps only because the source was read while half written. */
interface UnsettledChange {
  /** The last version that was known to be complete. */
  readonly base: Version;
  /** When the removal starts to count, on the clock of `performance.now()`. */
  readonly settlesAt: number;
  readonly takes: ListEntries;
}

/** A list that polls its source. When a load fails, the last good version stays in use. */
export class LiveList {
  /** The `Sensitivity` of each policy that uses the list. Each must cover the readings that the entries distinguish. */
  private readonly users = new Set<Sensitivity>();
  private readonly load: () => unknown;
  private readonly refresh: number;
  private readonly context: StartContext;
  private loaded: Version | undefined;
  private unsettled: UnsettledChange | undefined;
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

  /** Resolves after the first load, even if that has failed. */
  static async start(load: () => unknown, refresh: number, context: StartContext): Promise<LiveList> {
    const list = new LiveList(load, refresh, context);
    await list.poll();
    return list;
  }

  /** Milliseconds since the last successful load began. Infinite before the first. */
  get age(): number {
    return performance.now() - this.loadedAt;
  }

  get hasLoaded(): boolean {
    return this.loaded !== undefined;
  }

  entries(maxAge: number | undefined): ListEntries | undefined {
    return maxAge !== undefined && this.age > maxAge ? undefined : (this.unsettled ?? this.loaded)?.takes;
  }

  /** Keeps a policy's `sensitivity` up to date with the entries. Returns a function that unsubscribes. */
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
      const reason = error instanceof ParseError ? `${error.message} ${error.fix}` : messageOf(error);
      if (reason !== this.complaint && !signal.aborted)
        logger.error({ list: name, reason }, this.loaded ? 'keeping the last good list' : 'cannot load a list');
      this.complaint = reason;
    }
    if (!signal.aborted) this.timer = setTimeout(() => void this.poll(), this.pause()).unref();
  }

  private pause(): number {
    if (!this.loaded) return Math.min(this.refresh, LONGEST_RETRY_MS);
    if (!this.unsettled || this.complaint !== undefined) return this.refresh;
    return Math.min(this.refresh, Math.max(1, this.unsettled.settlesAt - performance.now()));
  }

  private accept(given: unknown): void {
    if (given !== UNCHANGED) this.update(given);
    if (this.mistake) throw this.mistake;
    // Only a successful load settles a change, so while the source is broken the old entries stay in force.
    if (this.unsettled && performance.now() >= this.unsettled.settlesAt) {
      this.unsettled = undefined;
      this.context.logger.info({ list: this.context.name }, 'list settled');
    }
  }

  private update(given: unknown): void {
    const snapshot = given instanceof Snapshot ? given : undefined;
    const base = this.unsettled?.base ?? this.loaded;
    const content = JSON.stringify(snapshot?.text ?? given) ?? '';
    const isNew = content !== this.content;
    if (isNew) this.compile(snapshot?.text ?? given, snapshot?.text ?? '');
    this.content = content;
    if (snapshot && base && this.loaded && !this.mistake) this.trackDoubt(snapshot, base, this.loaded, isNew);
  }

  private compile(given: unknown, text: string): void {
    const { name, logger } = this.context;
    try {
      const previous = this.loaded;
      this.loaded = { ...compileEntries(given), text };
      this.mistake = undefined;
      this.tellUsers(previous);
      logger.info({ list: name, entries: this.loaded.entries.length }, 'list loaded');
      for (const { message, fix } of patternWarnings(this.loaded))
        logger.warn({ list: name, code: 'suspicious-pattern', reason: message, fix }, 'list');
    } catch (error) {
      this.mistake = error;
    }
  }

  private trackDoubt(snapshot: Snapshot, base: Version, latest: Version, isNew: boolean): void {
    const { name, logger } = this.context;
    const doubt = base === latest ? undefined : doubtAbout(snapshot, base.text);
    if (doubt === undefined || !losesEntries(base, latest)) {
      this.unsettled = undefined;
      return;
    }
    // An HTTP source returns the same text at every poll, which must not restart the wait.
    if (!isNew && !snapshot.writtenInPlace) return;
    const takes: ListEntries = (request, reading) => {
      if (latest.takes(request, reading)) return true;
      if (!base.takes(request, reading)) return false;
      throw new ListChangingError(`the list ${name} has lost entries, and may be incomplete`);
    };
    this.unsettled = { base, settlesAt: performance.now() + doubt.waitMs, takes };
    if (doubt.warning === undefined || !isNew) return;
    const reason = `${doubt.warning}, so for ${doubt.waitMs / 1000} s requests must pass with and without the lost entries`;
    const fix = 'To empty a list at once, give it the content []. Any complete JSON array counts at once.';
    logger.warn({ list: name, reason, fix }, 'list may be incomplete');
  }

  /** `previous` is included because it stays in force while a change is unsettled. */
  private tellUsers(previous?: Version): void {
    for (const [index, version] of [this.loaded, this.unsettled?.base ?? previous].entries()) {
      if (version) for (const user of this.users) user.include(version.sensitivity, `${this.context.name} ${index}`);
    }
  }
}

/** Returned by a source in place of its content when nothing has changed. */
export const UNCHANGED: unique symbol = Symbol('unchanged');
