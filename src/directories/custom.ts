import * as z from 'zod';
import { DEFAULT_CODE_TIMEOUT_MS, type Eventually, raise, withDeadline } from '../decision/eventually.js';
import { type DirectoryType, type Login, rejected } from '../decision/parts.js';
import type { Identity } from '../decision/principal.js';
import { checked, exactlyOne, fn, strict, text, timeout } from '../policy/schema-parts.js';
import { parseTimeout } from '../policy/values.js';
import { WorkQueue } from './work-queue.js';

/** Returns the user when the password is right, and nothing when it is not. A throw means that the directory is down. */
export type VerifyLogin = (login: Login) => Eventually<Identity | null | undefined | false>;

const MAX_CALLS = 32;
const MAX_WAITING = 128;

const schema = checked(
  strict({
    type: z.literal('custom'),
    verify: fn<VerifyLogin>().optional(),
    module: text.optional(),
    timeout: timeout.optional(),
  }),
  (config) => exactlyOne(config, ['verify', 'module']),
);

export const customDirectory = {
  schema,
  async start(config, context) {
    const verify = config.verify ?? (await context.importModule<VerifyLogin>(config.module as string)).default;
    const limit = config.timeout === undefined ? DEFAULT_CODE_TIMEOUT_MS : parseTimeout(config.timeout);
    const calls = new WorkQueue(MAX_CALLS, MAX_WAITING);
    return async (login) => {
      const user = await calls.run(() => withDeadline(verify(login), limit, raise));
      if (!user) return rejected('unknown user or wrong password');
      // An empty list of rows, or a `{ ok: false }`, must not pass for a user.
      if (typeof user.name !== 'string') throw new TypeError('it must return { name, ... } or nothing');
      return { kind: 'accepted', principal: user };
    };
  },
} satisfies DirectoryType<z.output<typeof schema>>;
