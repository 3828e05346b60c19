import { PolicyFiles } from '../../policy/policy-files.js';
import { fileVersionOf } from '../../util/text-file.js';
import type { ReloadResult } from './service.js';

const POLL_MS = 250;
const MAX_BACKOFF_MS = 30_000;

/**
 * Reloads when a policy file changes, one reload at a time. Polls, since file system events miss a swapped symbolic
 * link and many mounted volumes.
 */
export class PolicyWatcher {
  private readonly reload: (files: PolicyFiles) => Promise<ReloadResult>;
  private readonly timer: NodeJS.Timeout;
  /** The files that the last load read, whether or not it succeeded. */
  private files: PolicyFiles;
  private lastPolledVersions = '';
  private isReloadRequested = false;
  private backoffMs = 0;
  private retryAt = Number.POSITIVE_INFINITY;
  private runningReload: Promise<unknown> | undefined;

  constructor(files: PolicyFiles, reload: (files: PolicyFiles) => Promise<ReloadResult>) {
    this.files = files;
    this.reload = reload;
    this.timer = setInterval(() => this.poll(), POLL_MS);
  }

  /** Reloads even if no file has changed. */
  reloadNow(): void {
    this.isReloadRequested = true;
    this.poll();
  }

  async stop(): Promise<void> {
    clearInterval(this.timer);
    await this.runningReload;
  }

  private poll(): void {
    if (this.runningReload) return;
    const { fileVersions } = this.files;
    const [before, now] = [this.lastPolledVersions, String(Array.from(fileVersions.keys(), fileVersionOf))];
    this.lastPolledVersions = now;
    const isUnchangedSinceLoad = now === String([...fileVersions.values()]);
    // A half-written file may be a valid policy, so a changed file must stay the same for two polls.
    if (!this.isReloadRequested && (isUnchangedSinceLoad ? performance.now() < this.retryAt : now !== before)) return;
    this.isReloadRequested = false;
    this.files = new PolicyFiles();
    this.runningReload = this.reload(this.files).then((result) => {
      this.backoffMs = result === 'retry' ? Math.min(this.backoffMs * 2 || 1000, MAX_BACKOFF_MS) : 0;
      this.retryAt = result === 'retry' ? performance.now() + this.backoffMs : Number.POSITIVE_INFINITY;
      this.runningReload = undefined;
    });
  }
}
