import * as z from 'zod';
import type { DirectoryType } from '../contracts/directory.js';
import type { Credentials } from '../passwords/password-checker.js';
import { hashKindOf, usableHash } from '../passwords/password-hash.js';
import { foldName } from '../passwords/stored-users.js';
import { names, strictObject, text } from '../policy/schema/builders.js';
import { ParseError } from '../util/parse-error.js';
import { messageOf } from '../util/redact.js';
import { digestOf } from '../util/secrets.js';
import { fileVersionOf, readTextFile } from '../util/text-file.js';
import { UnavailableError } from '../util/unavailable-error.js';

const schema = strictObject({ type: z.literal('htpasswd'), path: text, roles: z.record(z.string(), names).optional() });

type Config = z.output<typeof schema>;

interface Contents {
  readonly users: ReadonlyMap<string, Credentials>;
  readonly hashes: readonly string[];
  readonly faults: readonly string[];
}

const LOOK_MS = 500;
const FIX = 'Set each such password again with bcrypt: htpasswd -B -C 12 FILE USER';

/** No problem quotes its line, which may hold a plain password. */
function parse(content: string, { path, roles = {} }: Config): Contents {
  const [users, faults] = [new Map<string, Credentials>(), [] as string[]];
  for (const [index, line] of content.split('\n').entries()) {
    if (/^\s*(#|$)/.test(line)) continue;
    const [name = '', stored] = line.trim().split(':');
    const hash = usableHash(stored ?? '');
    const at = `${path}:${index + 1}`;
    if (name === '' || stored === undefined) faults.push(`${at} is not name:hash.`);
    else if (users.has(name)) faults.push(`${at} has ${name} a second time.`);
    else if (hash === undefined)
      faults.push(`${at}: the password of ${name} is ${hashKindOf(stored)}, which is not accepted.`);
    else
      users.set(name, {
        hash,
        disabled: false,
        user: { name, roles: Object.hasOwn(roles, name) ? roles[name] : [], version: digestOf(hash) },
      });
  }
  return { users, hashes: Array.from(users.values(), ({ hash }) => hash), faults: faults.slice(0, 20) };
}

/** Users in Apache's password file, which is read again when it changes. */
export const htpasswd = {
  schema,
  async start(config, { resolve, logger, name: directory }) {
    const path = resolve(config.path);
    let [stamp, lookedAt] = [fileVersionOf(path), performance.now()];
    let contents = parse(readTextFile(path, config.path), config);
    if (contents.faults.length > 0) throw new ParseError(contents.faults.join('\n'), FIX);

    // After the start, a bad line locks out only its user, so that changes to the other lines still take effect.
    function current(): Contents {
      if (performance.now() - lookedAt < LOOK_MS) return contents;
      try {
        const now = fileVersionOf(path);
        if (now !== stamp) {
          [contents, stamp] = [parse(readTextFile(path, config.path), config), now];
          for (const reason of contents.faults) logger.warn({ directory, reason, fix: FIX }, 'htpasswd');
        }
      } catch (error) {
        throw new UnavailableError(messageOf(error));
      }
      lookedAt = performance.now();
      return contents;
    }

    const checker = new (await import('../passwords/password-checker.js')).PasswordChecker();
    return {
      names: [...contents.users.keys()],
      verify: (login) => checker.attempt(login, current().users.get(login.username), contents.hashes),
      find: ({ name }) => current().users.get(name)?.user,
      has: (name) => [...current().users.keys()].some((other) => foldName(other) === foldName(name)),
    };
  },
} satisfies DirectoryType<Config>;
