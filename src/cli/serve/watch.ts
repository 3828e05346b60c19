import { PolicyFiles } from '../../policy/policy-files.js';
import { fileVersionOf } from '../../util/text-file.js';
import type { Reloaded } from './service.js';

const POLL_MS = 250;
const LONGEST_PAUSE_MS = 30_000;

/** Asks for reloads, one at a time. It polls, since the system's own notices miss a swapped link and many mounted volumes. */
export class PolicyWatch {
  private readonly reload: (files: PolicyFiles) => Promise<Reloaded>;
  private readonly timer: NodeJS.Timeout;
  /** Those of the last try, good or bad. */
  private files: PolicyFiles;
  private seen = '';
  private isWanted = false;
  private pause = 0;
  private retryAt = Number.POSITIVE_INFINITY;
  private running: Promise<unknown> | undefined;

  constructor(files: PolicyFiles, reload: (files: PolicyFiles) => Promise<Reloaded>) {
    this.files = files;
    this.reload = reload;
    this.timer = setInterval(() => this.look(), POLL_MS);
  }

  /** Whether or not a file has changed. */
  reloadNow(): void {
    this.isWanted = true;
    this.look();
  }

  async stop(): Promise<void> {
    clearInterval(this.timer);
    await this.running;
  }

  private look(): void {
    if (this.running) return;
    const { stamps } = this.files;
    const [before, now] = [this.seen, String(Array.from(stamps.keys(), fileVersionOf))];
    this.seen = now;
    const isAsTried = now === String([...stamps.values()]);
    // Half a file may be a valid policy, so a change must have come to rest.
    if (!this.isWanted && (isAsTried ? performance.now() < this.retryAt : now !== before)) return;
    this.isWanted = false;
    this.files = new PolicyFiles();
    this.running = this.reload(this.files).then((result) => {
      this.pause = result === 'later' ? Math.min(this.pause * 2 || 1000, LONGEST_PAUSE_MS) : 0;
      this.retryAt = result === 'later' ? performance.now() + this.pause : Number.POSITIVE_INFINITY;
      this.running = undefined;
    });
  }
}
