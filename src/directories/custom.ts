import { LRUCache } from 'lru-cache';
import * as z from 'zod';
import { DEFAULT_CODE_TIMEOUT_MS, type Eventually, raise, withDeadline } from '../decision/eventually.js';
import { type DirectoryType, type Login, rejected, type User } from '../decision/parts.js';
import { digestOf } from '../decision/secrets.js';
import { checked, exactlyOne, fn, strict, text, timeout } from '../policy/schema-parts.js';
import { parseTimeout } from '../policy/values.js';
import { WorkQueue } from './work-queue.js';

/** Returns the user when the password is right, and nothing when it is not. A throw means that the directory is down. */
export type VerifyLogin = (login: Login) => Eventually<User | null | undefined | false>;

/** Returns the user as they are now, and nothing when they are disabled or gone. It gets what was last known of them. */
export type FindUser = (known: User) => ReturnType<VerifyLogin>;

const MAX_CALLS = 32;
const MAX_WAITING = 128;
const FOUND = { max: 10_000, ttl: 5000, ttlResolution: 0, perf: { now: (): number => Date.now() } };

const schema = checked(
  strict({
    type: z.literal('custom'),
    verify: fn<VerifyLogin>().optional(),
    find: fn<FindUser>().optional(),
    module: text.optional(),
    timeout: timeout.optional(),
  }),
  (config) => exactlyOne(config, ['verify', 'module']),
);

export const customDirectory = {
  schema,
  async start(config, context) {
    const module = config.verify ? undefined : await context.importModule<VerifyLogin>(config.module as string);
    const verify = config.verify ?? (module?.default as VerifyLogin);
    const find = config.find ?? (module?.find as FindUser | undefined);
    const limit = config.timeout === undefined ? DEFAULT_CODE_TIMEOUT_MS : parseTimeout(config.timeout);
    // A flood of logins must not shut out those who are logged in.
    const [logins, lookups] = [new WorkQueue(MAX_CALLS, MAX_WAITING), new WorkQueue(MAX_CALLS, MAX_WAITING)];
    const ask = async (queue: WorkQueue, call: () => ReturnType<VerifyLogin>): Promise<User | undefined> => {
      const user = await queue.run(() => withDeadline(call(), limit, raise));
      // An empty list of rows, or a `{ ok: false }`, must not pass for a user.
      if (user && typeof user.name !== 'string') throw new TypeError('it must return { name, ... } or nothing');
      return user
        ? { ...user, version: user.version === undefined ? undefined : digestOf(JSON.stringify(user.version)) }
        : undefined;
    };
    const found = new LRUCache<string, Promise<User | undefined>>(FOUND);
    return {
      async verify(login) {
        const user = await ask(logins, () => verify(login));
        if (user) found.delete(JSON.stringify([user.name, user.claims, user.version]));
        return user ? { kind: 'accepted', principal: user } : rejected('unknown user or wrong password');
      },
      find:
        find &&
        (({ version, ...known }, isFresh) => {
          const key = JSON.stringify([known.name, known.claims, version]);
          if (isFresh || !found.has(key))
            found.set(
              key,
              ask(lookups, () => find(known)),
            );
          return found.get(key);
        }),
    };
  },
} satisfies DirectoryType<z.output<typeof schema>>;
