import type { Refusal } from '../../../contracts/decision.js';
import type { Account } from '../../../contracts/directory.js';
import type { Store } from '../../../contracts/store.js';
import { secondsUntil, tooManyAttempts } from '../../../pipeline/responses/refusals.js';
import { factorOwnerOf } from '../../../session/factor-records.js';
import { digestOf } from '../../../util/secrets.js';

const SPACE = 'factor-failures';

// Three of a million codes are right at any time. The second limit keeps a year of guessing near a chance of 2%.
const LIMITS = [
  { failures: 5, windowMs: 5 * 60_000 },
  { failures: 20, windowMs: 24 * 3_600_000 },
];

const KINDS = ['otp', 'recovery'] as const;

function keyOf({ directory, user }: Account, kind: string, windowMs: number): string {
  return `${kind} ${windowMs} ${digestOf(`${directory} ${factorOwnerOf(user.name)}`)}`;
}

export async function forgetAttempts(store: Store, account: Account): Promise<void> {
  for (const kind of KINDS) for (const { windowMs } of LIMITS) await store.take(SPACE, keyOf(account, kind, windowMs));
}

/**
 * Runs `check` unless too many codes of this kind have failed for the account, from any address. Only someone who has
 * the password gets here, so a stranger cannot lock a user out. The attempt is counted first, so that attempts made at
 * the same time cannot exceed a limit.
 */
export async function limitAttempts(
  store: Store,
  account: Account,
  kind: (typeof KINDS)[number],
  check: () => Promise<boolean>,
): Promise<boolean | Refusal> {
  const counted: [key: string, expiresAt: number][] = [];
  const uncount = async (): Promise<void> => {
    for (const [key, expiresAt] of counted) await store.increment(SPACE, key, -1, expiresAt);
  };
  for (const { failures, windowMs } of LIMITS) {
    const key = keyOf(account, kind, windowMs);
    const { count, expiresAt } = await store.increment(SPACE, key, 1, Date.now() + windowMs);
    counted.push([key, expiresAt]);
    if (count <= failures) continue;
    await uncount();
    return tooManyAttempts(`too many codes have failed for ${account.user.name}`, secondsUntil(expiresAt));
  }
  const isRight = await check();
  if (isRight) await uncount();
  return isRight;
}
