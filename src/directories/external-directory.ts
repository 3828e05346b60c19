import { LRUCache } from 'lru-cache';
import type { Attempt } from '../contracts/attempt.js';
import type { Directory, Login, User } from '../contracts/directory.js';
import { type MaybePromise, raise, withTimeout } from '../util/maybe-promise.js';
import { deriveSecret, newSecret } from '../util/secrets.js';
import { WorkQueue } from '../util/work-queue.js';

interface Source {
  verify(login: Login): MaybePromise<Attempt<User>>;
  readonly find: ((known: User) => MaybePromise<User | undefined>) | undefined;
}

const MAX_CALLS = 32;
const MAX_WAITING = 128;
const BRIEFLY = { max: 10_000, ttl: 5000, ttlResolution: 0, perf: { now: (): number => Date.now() } };

/**
 * Wraps a directory in another system with a timeout, a limit on concurrent calls, and a short cache of lookups. With
 * `cachesLogins`, accepted logins are cached too, so that Basic does not cost a call for every request.
 */
export function externalDirectory({ verify, find }: Source, timeout: number, keepsLogins: boolean): Directory {
  // Two queues, so that a flood of logins cannot block the lookups of users who are logged in.
  const [logins, lookups] = [new WorkQueue(MAX_CALLS, MAX_WAITING), new WorkQueue(MAX_CALLS, MAX_WAITING)];
  const found = new LRUCache<string, Promise<User | undefined>>(BRIEFLY);
  const verified = new LRUCache<string, Promise<Attempt<User>>>(BRIEFLY);
  const secret = newSecret();
  const keyOf = ({ name, claims, version }: User): string => JSON.stringify([name, claims, version]);
  return {
    verify(login) {
      const key = deriveSecret(secret, JSON.stringify(login));
      const known = verified.get(key);
      // A cached login is queued too. Otherwise a full queue would reveal whether a guess is right, without the
      // throttle counting it.
      const attempt = logins.run(() => known ?? withTimeout(verify(login), timeout, raise));
      return attempt.then((result) => {
        if (result.kind !== 'accepted' || known) return result;
        found.delete(keyOf(result.principal));
        if (keepsLogins) verified.set(key, attempt);
        return result;
      });
    },
    find:
      find &&
      ((known, isFresh) => {
        const key = keyOf(known);
        if (isFresh || !found.has(key))
          found.set(
            key,
            lookups.run(() => withTimeout(find(known), timeout, raise)),
          );
        return found.get(key);
      }),
  };
}
