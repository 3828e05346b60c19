import { setImmediate as nextTurn } from 'node:timers/promises';
import { describeCaller, describeRequest } from '../../analysis/describe.js';
import { PolicyError } from '../../policy/findings.js';
import { messageOf } from '../../util/redact.js';
import type { Engine } from '../engine.js';
import type { ReloadEvent } from '../events.js';
import type { LoadedPolicy } from '../loaded-policy.js';
import type { Policy } from '../policy.js';
import { compare } from './compare.js';

const MAX_LOGGED_CHANGES = 20;

/** Replaces a gate's policy, and closes the current and the retiring policies when the gate closes. */
export class Reloader {
  private readonly engine: Engine;
  private readonly prepare: (policy: Policy) => Promise<LoadedPolicy>;
  private readonly retiring = new Set<LoadedPolicy>();
  private lastReload: Promise<unknown> = Promise.resolve();
  private isClosed = false;

  constructor(engine: Engine, prepare: (policy: Policy) => Promise<LoadedPolicy>) {
    this.engine = engine;
    this.prepare = prepare;
  }

  /** Reloads run one at a time, in the order of the calls. */
  reload(load: () => Policy | Promise<Policy>): Promise<void> {
    const done = this.lastReload.then(() => this.swap(load));
    this.lastReload = done.catch(() => undefined);
    return done;
  }

  async close(): Promise<void> {
    this.isClosed = true;
    await this.lastReload;
    for (const loadedPolicy of [...this.retiring, this.engine.current]) await loadedPolicy.lifetime.close();
  }

  private async swap(load: () => Policy | Promise<Policy>): Promise<void> {
    const { engine } = this;
    if (this.isClosed) throw new Error('The gate has been closed.');
    const before = engine.current;
    let next: LoadedPolicy | undefined;
    try {
      next = await this.prepare(await load());
      const commits: ((() => void) | undefined)[] = [];
      for (const hook of engine.reloadHooks) commits.push(await hook(next));
      await next.runningParts.start(next.plan, before.runningParts);
      for (const commit of commits) commit?.();
    } catch (error) {
      await next?.lifetime.close();
      const findings = error instanceof PolicyError ? error.findings : [];
      engine.logger.error(
        { reason: error instanceof PolicyError ? error.message : messageOf(error) },
        'reload refused',
      );
      engine.reporter.emit('reload', { ok: false, findings, changes: [] });
      throw error;
    }
    engine.current = next;
    this.retiring.add(before);
    void before.retire().then(() => this.retiring.delete(before));
    await nextTurn();
    await this.reportChanges(before, next);
  }

  private async reportChanges(before: LoadedPolicy, after: LoadedPolicy): Promise<void> {
    const { logger, reporter } = this.engine;
    let changes: ReloadEvent['changes'];
    try {
      changes = await compare(before, after);
    } catch (error) {
      // The new policy is already in force, so a failed comparison does not fail the reload.
      logger.info({}, 'reloaded');
      logger.warn({ reason: `The policies were not compared. ${messageOf(error)}` }, 'access may have widened');
      reporter.emit('reload', { ok: true, findings: [], changes: [] });
      return;
    }
    const count = (kind: string): number => changes.filter((change) => change.kind === kind).length;
    logger.info(
      Object.fromEntries(['widened', 'undecided', 'narrowed', 'changed'].map((kind) => [kind, count(kind)])),
      'reloaded',
    );
    const widenings = changes.filter(({ kind }) => kind === 'widened' || kind === 'undecided');
    for (const {
      kind,
      message,
      example,
      after: { source },
    } of widenings.slice(0, MAX_LOGGED_CHANGES)) {
      const fields = {
        example: `${describeRequest(example)}, as ${describeCaller(example.as)}`,
        source,
        reason: message,
      };
      logger.warn(fields, kind === 'widened' ? 'access widened' : 'access may have widened');
    }
    reporter.emit('reload', { ok: true, findings: [], changes });
  }
}
