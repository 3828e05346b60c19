import { PolicyFiles } from '../../policy/policy-files.js';
import { stampOf } from '../../policy/text-file.js';

const POLL_MS = 250;

/** Asks for reloads, one at a time. It polls, since the system's own notices miss a swapped link and many mounted volumes. */
export class PolicyWatch {
  private readonly reload: (files: PolicyFiles) => Promise<unknown>;
  private readonly timer: NodeJS.Timeout;
  /** Those of the last try, good or bad. */
  private files: PolicyFiles;
  private seen = '';
  private isWanted = false;
  private running: Promise<unknown> | undefined;

  constructor(files: PolicyFiles, reload: (files: PolicyFiles) => Promise<unknown>) {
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
    const [before, now] = [this.seen, String(Array.from(stamps.keys(), stampOf))];
    this.seen = now;
    // Half a file may be a valid policy, so a change must have come to rest.
    if (!this.isWanted && (now === String([...stamps.values()]) || now !== before)) return;
    this.isWanted = false;
    this.files = new PolicyFiles();
    this.running = this.reload(this.files).finally(() => {
      this.running = undefined;
    });
  }
}
