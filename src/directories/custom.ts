import * as z from 'zod';
import { rejected } from '../contracts/attempt.js';
import type { DirectoryType, Login, User } from '../contracts/directory.js';
import { exactlyOne, fn, strictObject, text, timeout, withCheck } from '../policy/schema/builders.js';
import { parseTimeout } from '../policy/values.js';
import { DEFAULT_CODE_TIMEOUT_MS, type MaybePromise } from '../util/maybe-promise.js';
import { digestOf } from '../util/secrets.js';
import { externalDirectory } from './external-directory.js';

/** Returns the user when the password is right, and nothing when it is not. A throw means that the directory is down. */
export type VerifyLogin = (login: Login) => MaybePromise<User | null | undefined | false>;

/** Returns the user as they are now, and nothing when they are disabled or gone. It gets what was last known of them. */
export type FindUser = (known: User) => ReturnType<VerifyLogin>;

function checkedUser(user: Awaited<ReturnType<VerifyLogin>>): User | undefined {
  if (!user) return undefined;
  // An empty list of rows, or a `{ ok: false }`, must not pass for a user.
  if (typeof user.name !== 'string') throw new TypeError('it must return { name, ... } or nothing');
  return { ...user, version: user.version === undefined ? undefined : digestOf(JSON.stringify(user.version)) };
}

const schema = withCheck(
  strictObject({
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
    return externalDirectory(
      {
        async verify(login) {
          const user = checkedUser(await verify(login));
          return user ? { kind: 'accepted', principal: user } : rejected('unknown user or wrong password');
        },
        find: find && (async ({ version: _version, ...known }) => checkedUser(await find(known))),
      },
      limit,
      false,
    );
  },
} satisfies DirectoryType<z.output<typeof schema>>;
