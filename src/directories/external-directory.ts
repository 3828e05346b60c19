import { LRUCache } from 'lru-cache';
import type { Attempt } from '../contracts/attempt.js';
import type { AccountGuard, Directory, Login, PasswordWriter, User } from '../contracts/directory.js';
import { type MaybePromise, raise, withTimeout } from '../util/maybe-promise.js';
import { deriveSecret, newSecret } from '../util/secrets.js';
import { WorkQueue } from '../util/work-queue.js';

export interface DirectoryClient {
  verify(login: Login, guard?: AccountGuard): MaybePromise<Attempt<User>>;
  readonly find: ((lastKnown: User) => MaybePromise<User | undefined>) | undefined;
  readonly passwordWriter?: PasswordWriter | undefined;
}

const MAX_CONCURRENT_CALLS = 32;
const MAX_WAITING = 128;
const CACHE_OPTIONS = { max: 10_000, ttl: 5000, ttlResolution: 0, perf: { now: (): number => Date.now() } };

/**
 * Wraps a directory in another system with a timeout, a limit on concurrent calls, and a short cache of lookups. With
 * `cachesLogins`, accepted logins are cached too, so that Basic does not cost a call for every request.
 */
export function externalDirectory(
  { verify, find, passwordWriter }: DirectoryClient,
  timeoutMs: number,
  cachesLogins: boolean,
): Directory {
  // Two queues, so that a flood of logins cannot block the lookups of users who are logged in.
  const [loginQueue, lookupQueue] = [
    new WorkQueue(MAX_CONCURRENT_CALLS, MAX_WAITING),
    new WorkQueue(MAX_CONCURRENT_CALLS, MAX_WAITING),
  ];
  const lookupCache = new LRUCache<string, Promise<User | undefined>>(CACHE_OPTIONS);
  const loginCache = new LRUCache<string, Promise<Attempt<User>>>(CACHE_OPTIONS);
  const secret = newSecret();
  const keyOf = ({ name, claims, version }: User): string => JSON.stringify([name, claims, version]);
  return {
    verify(login, guard) {
      const key = deriveSecret(secret, JSON.stringify(login));
      const cached = loginCache.get(key);
      // A cached login is queued too. Otherwise a full queue would reveal whether a guess is right, without the
      // throttle counting it.
      const attempt = loginQueue.run(() => cached ?? withTimeout(verify(login, guard), timeoutMs, raise));
      return attempt.then((result) => {
        if (result.kind !== 'accepted' || cached) return result;
        lookupCache.delete(keyOf(result.principal));
        if (cachesLogins) loginCache.set(key, attempt);
        return result;
      });
    },
    find:
      find &&
      ((lastKnown, isFresh) => {
        const key = keyOf(lastKnown);
        if (isFresh || !lookupCache.has(key))
          lookupCache.set(
            key,
            lookupQueue.run(() => withTimeout(find(lastKnown), timeoutMs, raise)),
          );
        return lookupCache.get(key);
      }),
    passwordWriter: passwordWriter && {
      ...passwordWriter,
      set: (...change) =>
        loginQueue
          .run(() => withTimeout(passwordWriter.set(...change), timeoutMs, raise))
          .finally(() => {
            // Otherwise the old password would be accepted for a few more seconds.
            loginCache.clear();
            lookupCache.clear();
          }),
    },
  };
}
