import { checkUsername } from '../../directories/static.js';
import { loadOffline } from '../../gate/load.js';
import type { Policy } from '../../gate/policy.js';
import { type StoredUser, StoredUsers } from '../../passwords/stored-users.js';
import { ParseError } from '../../util/parse-error.js';
import { type CommonOptions, plainText, print, printJson } from '../terminal.js';
import { unfilled, withStore } from '../with-store.js';
import { askForHash } from './hash-password.js';

export type UserAction = 'add' | 'list' | 'password' | 'roles' | 'disable' | 'enable' | 'remove';

interface UsersOptions extends CommonOptions {
  readonly directory?: string;
}

const DONE: Readonly<Record<Exclude<UserAction, 'list'>, string>> = {
  add: 'is added',
  password: 'has a new password, and is logged out everywhere',
  roles: 'has new roles',
  disable: 'is disabled, and logged out everywhere',
  enable: 'is enabled',
  remove: 'is removed, and logged out everywhere',
};

export async function users(
  action: UserAction,
  name: string,
  roles: readonly string[],
  options: UsersOptions,
): Promise<void> {
  const policy = await loadOffline(options.config);
  const realm = realmOf(policy, options.directory);
  const odd = roles.find((role) => !/^[^\s,\p{Cc}]([^,\p{Cc}]*[^\s,\p{Cc}])?$/u.test(role));
  if (odd !== undefined)
    throw new ParseError(`"${plainText(odd)}" cannot be a role.`, 'Give each role by itself, without commas.');
  await withStore(policy, async (store) => {
    const stored = new StoredUsers(store, realm);
    if (action === 'list') return printUsers(await stored.list(), options);
    const user = await change(stored, action, name, [...new Set(roles)]);
    if (user === undefined)
      throw new ParseError(`There is no user ${plainText(name)}.`, '`gatechain users list` shows who there is.');
    if (options.json) printJson({ user: shown(user) });
    else
      print(
        `${user.name} ${DONE[action]}.${action === 'add' || action === 'roles' ? ` Roles: ${user.roles.join(', ') || 'none'}.` : ''}`,
      );
  });
}

async function change(
  stored: StoredUsers,
  action: keyof typeof DONE,
  name: string,
  roles: readonly string[],
): Promise<StoredUser | undefined> {
  switch (action) {
    case 'add': {
      checkUsername(name);
      if (name !== name.trim() || name.length > 256)
        throw new ParseError('The name is longer than 256 characters, or has a blank at an end.', 'Give another.');
      const user = !(await stored.get(name)) && (await stored.add(name, await askForHash(), roles));
      if (user) return user;
      throw new ParseError(
        `There is a user ${name} already.`,
        'Use `gatechain users password` or `roles` to change them.',
      );
    }
    case 'password':
      return (await stored.get(name)) && stored.change(name, { passwordHash: await askForHash() });
    case 'roles':
      return stored.change(name, { roles });
    case 'remove':
      return stored.remove(name);
    default:
      return stored.change(name, { disabled: action === 'disable' });
  }
}

function realmOf({ directories = {} }: Policy, wanted: string | undefined): string {
  const realms = new Map(
    Object.entries(directories).flatMap(([name, config]) =>
      config.type === 'store' ? [[name, config.realm ?? name] as const] : [],
    ),
  );
  const realm = wanted === undefined && realms.size === 1 ? [...realms.values()][0] : realms.get(wanted ?? '');
  if (realm !== undefined && !realm.includes('${')) return realm;
  if (realm !== undefined) throw unfilled('realm');
  if (realms.size === 0)
    throw new ParseError(
      'The policy has no directory of type store.',
      'Add one: directories: { people: { type: store } }',
    );
  throw new ParseError(
    'It is not clear which directory is meant.',
    `Give --directory with one of ${[...realms.keys()].join(', ')}.`,
  );
}

function shown({ name, roles, disabled, createdAt }: StoredUser): object {
  return { name, roles, disabled, createdAt: new Date(createdAt).toISOString() };
}

function printUsers(all: readonly StoredUser[], { json }: CommonOptions): void {
  const width = all.reduce((most, { name }) => Math.max(most, name.length), 0);
  const lines = all.map(({ name, roles, disabled }) =>
    plainText(`${name.padEnd(width)}  ${roles.join(', ') || '-'}${disabled ? '  (disabled)' : ''}`),
  );
  if (json) printJson({ users: all.map(shown) });
  else print(lines.join('\n') || 'No users yet. `gatechain users add NAME` adds one.');
}
