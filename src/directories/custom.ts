import * as z from 'zod';
import { rejected } from '../contracts/attempt.js';
import type { DirectoryType, Login, User } from '../contracts/directory.js';
import { frozenIncompleteness } from '../contracts/identity.js';
import { checkExactlyOneKey, fn, strictObject, text, timeout, withCheck } from '../policy/schema/builders.js';
import { parseTimeout } from '../policy/values.js';
import { DEFAULT_CODE_TIMEOUT_MS, type MaybePromise } from '../util/maybe-promise.js';
import { digestOf } from '../util/secrets.js';
import { externalDirectory } from './external-directory.js';
import { trackPasswordChanges } from './password-changes.js';

/**
 * The `verify` function of a `custom` directory. Returns the user if the password is right, and `undefined`, `null` or
 * `false` if it is not. A throw, or no result within `timeout` (default `10s`), means that the directory is
 * unavailable.
 *
 * @example
 * ```ts
 * import type { VerifyLogin } from 'gatechain';
 *
 * const verify: VerifyLogin = async ({ username, password }) => {
 *   const body = new URLSearchParams({ username, password });
 *   const response = await fetch('https://users.example.com/verify', { method: 'POST', body });
 *   if (response.status === 401) return undefined;
 *   if (!response.ok) throw new Error(`the user service answered ${response.status}`);
 *   return { name: username, roles: ['USER'] };
 * };
 * ```
 */
export type VerifyLogin = (login: Login) => MaybePromise<User | null | undefined | false>;

/**
 * The optional `find` function of a `custom` directory, by which sessions and tokens follow changes to a user. It is
 * given the user as last known. Returns the current user, or nothing if the user is disabled or removed.
 *
 * @example
 * ```ts
 * import type { FindUser } from 'gatechain';
 *
 * const users = new Map([['ann', { name: 'ann', roles: ['ADMIN'] }]]);
 * const find: FindUser = ({ name }) => users.get(name);
 * ```
 */
export type FindUser = (lastKnown: User) => ReturnType<VerifyLogin>;

/**
 * The optional `setPassword` function of a `custom` directory, for the account page and for reset links. The gate has
 * checked that the caller may do this. Return `false` if your own rules refuse the password.
 *
 * @example
 * ```ts
 * import type { SetPassword } from 'gatechain';
 *
 * const setPassword: SetPassword = async ({ name }, password) => {
 *   const body = new URLSearchParams({ name, password });
 *   const response = await fetch('https://users.example.com/password', { method: 'POST', body });
 *   if (!response.ok) throw new Error(`the user service answered ${response.status}`);
 * };
 * ```
 */
export type SetPassword = (user: User, password: string) => unknown;

function checkedUser(user: Awaited<ReturnType<VerifyLogin>>): User | undefined {
  if (!user) return undefined;
  // A truthy result such as `[]` or `{ ok: false }` must not count as a user.
  if (typeof user.name !== 'string') throw new TypeError('it must return { name, ... } or nothing');
  return {
    ...user,
    ...(user.incomplete && { incomplete: frozenIncompleteness(user.incomplete) }),
    version: user.version === undefined ? undefined : digestOf(JSON.stringify(user.version)),
  };
}

const schema = withCheck(
  strictObject({
    type: z.literal('custom'),
    verify: fn<VerifyLogin>().optional(),
    find: fn<FindUser>().optional(),
    setPassword: fn<SetPassword>().optional(),
    module: text.optional(),
    timeout: timeout.optional(),
  }),
  (config) => checkExactlyOneKey(config, ['verify', 'module']),
);

export const customDirectory = {
  schema,
  async start(config, context) {
    const module = config.verify ? undefined : await context.importModule<VerifyLogin>(config.module as string);
    const verify = config.verify ?? (module?.default as VerifyLogin);
    const find = config.find ?? (module?.find as FindUser | undefined);
    const setPassword = config.setPassword ?? (module?.setPassword as SetPassword | undefined);
    const findAgain = find && (async ({ version: _version, ...lastKnown }: User) => checkedUser(await find(lastKnown)));
    const timeoutMs = config.timeout === undefined ? DEFAULT_CODE_TIMEOUT_MS : parseTimeout(config.timeout);
    const client = await trackPasswordChanges(
      {
        async verify(login) {
          const user = checkedUser(await verify(login));
          return user ? { kind: 'accepted', principal: user } : rejected('unknown user or wrong password');
        },
        find: findAgain,
        passwordWriter: setPassword && {
          async set(user, password) {
            const { version: _version, ...known } = user;
            if ((await setPassword(known, password)) === false) return undefined;
            // The password has changed, so a lookup that fails must not keep the user's logins from being ended.
            return (await findAgain?.(user).catch(() => undefined)) ?? user;
          },
        },
      },
      context,
    );
    return externalDirectory(client, timeoutMs, false);
  },
} satisfies DirectoryType<z.output<typeof schema>>;
