import type { StartContext } from '../contracts/start-context.js';
import { ListChangingError, type ListEntries } from '../match/matcher.js';
import type { MatcherSensitivity } from '../match/readings.js';
import { ParseError } from '../util/parse-error.js';
import { messageOf } from '../util/redact.js';
import { compileEntries, type LoadedList, losesEntries, patternWarnings } from './entries.js';
import { detectTruncation, SourceText } from './source-text.js';

const MAX_RETRY_MS = 2000;

/** The result of one successful load. `text` is empty unless the source gave a `SourceText`. */
interface ListVersion extends LoadedList {
  readonly text: string;
}

/** A change that has removed entries, perhaps only because the source was read while half written. */
interface UnsettledChange {
  /** The last version that was known to be complete. */
  readonly base: ListVersion;
  /** When the removal starts to count, on the clock of `performance.now()`. */
  readonly settlesAt: number;
  readonly matches: ListEntries;
}

/** A list that polls its source. When a load fails, the last good version stays in use. */
export class LiveList {
  /** The `MatcherSensitivity` of each policy that uses the list. Each must cover the readings that the entries distinguish. */
  private readonly subscribers = new Set<MatcherSensitivity>();
  private readonly load: () => unknown;
  private readonly refreshMs: number;
  private readonly context: StartContext;
  private loaded: ListVersion | undefined;
  private unsettled: UnsettledChange | undefined;
  private loadedAt = Number.NEGATIVE_INFINITY;
  private contentJson: string | undefined;
  private compileError: unknown;
  private lastFailure: string | undefined;
  private timer: NodeJS.Timeout | undefined;

  private constructor(load: () => unknown, refreshMs: number, context: StartContext) {
    this.load = load;
    this.refreshMs = refreshMs;
    this.context = context;
    context.onClose(() => clearTimeout(this.timer));
  }

  /** Resolves after the first load, even if that has failed. */
  static async start(load: () => unknown, refreshMs: number, context: StartContext): Promise<LiveList> {
    const list = new LiveList(load, refreshMs, context);
    await list.poll();
    return list;
  }

  /** Milliseconds since the last successful load began. Infinite before the first. */
  get ageMs(): number {
    return performance.now() - this.loadedAt;
  }

  get hasLoaded(): boolean {
    return this.loaded !== undefined;
  }

  entries(maxAgeMs: number | undefined): ListEntries | undefined {
    return maxAgeMs !== undefined && this.ageMs > maxAgeMs ? undefined : (this.unsettled ?? this.loaded)?.matches;
  }

  /** Keeps a policy's `sensitivity` up to date with the entries. Returns a function that unsubscribes. */
  subscribe(sensitivity: MatcherSensitivity): () => void {
    this.subscribers.add(sensitivity);
    this.updateSubscribers();
    return () => void this.subscribers.delete(sensitivity);
  }

  private async poll(): Promise<void> {
    const { name, logger, signal } = this.context;
    const startedAt = performance.now();
    try {
      this.applyLoad(await this.load());
      this.loadedAt = startedAt;
      this.lastFailure = undefined;
    } catch (error) {
      const reason = error instanceof ParseError ? `${error.message} ${error.fix}` : messageOf(error);
      if (reason !== this.lastFailure && !signal.aborted)
        logger.error({ list: name, reason }, this.loaded ? 'keeping the last good list' : 'cannot load a list');
      this.lastFailure = reason;
    }
    if (!signal.aborted) this.timer = setTimeout(() => void this.poll(), this.nextPollMs()).unref();
  }

  private nextPollMs(): number {
    if (!this.loaded) return Math.min(this.refreshMs, MAX_RETRY_MS);
    if (!this.unsettled || this.lastFailure !== undefined) return this.refreshMs;
    return Math.min(this.refreshMs, Math.max(1, this.unsettled.settlesAt - performance.now()));
  }

  private applyLoad(content: unknown): void {
    if (content !== UNCHANGED) this.update(content);
    if (this.compileError) throw this.compileError;
    // Only a successful load settles a change, so while the source is broken the old entries stay in force.
    if (this.unsettled && performance.now() >= this.unsettled.settlesAt) {
      this.unsettled = undefined;
      this.context.logger.info({ list: this.context.name }, 'list settled');
    }
  }

  private update(content: unknown): void {
    const sourceText = content instanceof SourceText ? content : undefined;
    const base = this.unsettled?.base ?? this.loaded;
    const contentJson = JSON.stringify(sourceText?.text ?? content) ?? '';
    const isNew = contentJson !== this.contentJson;
    if (isNew) this.compile(sourceText?.text ?? content, sourceText?.text ?? '');
    this.contentJson = contentJson;
    if (sourceText && base && this.loaded && !this.compileError)
      this.trackTruncation(sourceText, base, this.loaded, isNew);
  }

  private compile(content: unknown, text: string): void {
    const { name, logger } = this.context;
    try {
      const previous = this.loaded;
      this.loaded = { ...compileEntries(content), text };
      this.compileError = undefined;
      this.updateSubscribers(previous);
      logger.info({ list: name, entries: this.loaded.entries.length }, 'list loaded');
      for (const { message, fix } of patternWarnings(this.loaded))
        logger.warn({ list: name, code: 'suspicious-pattern', reason: message, fix }, 'list');
    } catch (error) {
      this.compileError = error;
    }
  }

  private trackTruncation(sourceText: SourceText, base: ListVersion, latest: ListVersion, isNew: boolean): void {
    const { name, logger } = this.context;
    const truncation = base === latest ? undefined : detectTruncation(sourceText, base.text);
    if (truncation === undefined || !losesEntries(base, latest)) {
      this.unsettled = undefined;
      return;
    }
    // An HTTP source returns the same text at every poll, which must not restart the wait.
    if (!isNew && !sourceText.writtenInPlace) return;
    const matchesWhileUnsettled: ListEntries = (request, reading) => {
      if (latest.matches(request, reading)) return true;
      if (!base.matches(request, reading)) return false;
      throw new ListChangingError(`the list ${name} has lost entries, and may be incomplete`);
    };
    this.unsettled = { base, settlesAt: performance.now() + truncation.waitMs, matches: matchesWhileUnsettled };
    if (truncation.warning === undefined || !isNew) return;
    const reason = `${truncation.warning}, so for ${truncation.waitMs / 1000} s requests must pass with and without the lost entries`;
    const fix = 'To empty a list at once, give it the content []. Any complete JSON array counts at once.';
    logger.warn({ list: name, reason, fix }, 'list may be incomplete');
  }

  /** `previous` is included because it stays in force while a change is unsettled. */
  private updateSubscribers(previous?: ListVersion): void {
    for (const [index, version] of [this.loaded, this.unsettled?.base ?? previous].entries()) {
      if (version)
        for (const subscriber of this.subscribers)
          subscriber.include(version.sensitivity, `${this.context.name} ${index}`);
    }
  }
}

/** Returned by a source in place of its content when nothing has changed. */
export const UNCHANGED: unique symbol = Symbol('unchanged');
