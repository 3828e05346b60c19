import type { AccountEvent } from '../contracts/mechanism.js';
import type { StartContext } from '../contracts/start-context.js';
import type { Store } from '../contracts/store.js';
import { fromStored } from '../session/stored-records.js';
import { newSecret } from '../util/secrets.js';

// `gatechain users` is another process than the gate, so it leaves its events in the store. See docs/reference/store-format.md.
const SPACE = 'account-events';
const OWNER = 'all';
const KEPT_MS = 30 * 24 * 3_600_000;
const POLL_MS = 2000;

export async function leaveAccountEvent(store: Store, change: AccountEvent['change'], user: string): Promise<void> {
  const at = new Date().toISOString();
  const event: AccountEvent = { change, user, via: 'gatechain users', ip: null, at };
  const entry = { value: JSON.stringify(event), owner: OWNER, expiresAt: Date.now() + KEPT_MS };
  await store.swap(SPACE, `${at} ${newSecret()}`, undefined, entry);
}

/** Reports the events that commands leave, oldest first. Of several instances, only one gets each. */
export function followAccountEvents(
  store: Store,
  report: (event: AccountEvent) => void,
  { signal, onClose }: Pick<StartContext, 'signal' | 'onClose'>,
): void {
  async function takeAll(): Promise<void> {
    for (const key of (await store.find(SPACE, OWNER)).map(({ key }) => key).sort()) {
      if (signal.aborted) return;
      const event = fromStored<AccountEvent>(await store.take(SPACE, key));
      if (event) report(event);
    }
  }
  let running: Promise<void> | undefined;
  const timer = setInterval(() => {
    // While the store is down, the events stay in it.
    running ??= takeAll()
      .catch(() => undefined)
      .finally(() => {
        running = undefined;
      });
  }, POLL_MS).unref();
  onClose(() => {
    clearInterval(timer);
    return running;
  });
}
