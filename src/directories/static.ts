import * as z from 'zod';
import { andThen } from '../decision/eventually.js';
import { type DirectoryType, rejected } from '../decision/parts.js';
import { Mistake } from '../match/mistake.js';
import { checked, grants, keyed, strict } from '../policy/schema-parts.js';
import { parsePasswordHash } from './password-hash.js';

function checkUsername(name: string): void {
  if (!/^[^:\p{Cc}]+$/u.test(name)) {
    throw new Mistake(
      'A user name is empty, or holds a colon or a control character.',
      'Rename the user: Basic cannot send it.',
    );
  }
}

const user = strict({
  passwordHash: checked(z.string(), parsePasswordHash),
  disabled: z.boolean().optional(),
  ...grants,
});
const schema = strict({ type: z.literal('static'), users: keyed(checkUsername, user) });

/** Users listed in the policy. */
export const staticDirectory = {
  schema,
  async start(config) {
    const checker = new (await import('./password-checker.js')).PasswordChecker();
    const users = new Map(
      Object.entries(config.users).map(([name, { passwordHash, disabled, ...granted }]) => [
        name,
        {
          hash: parsePasswordHash(passwordHash),
          disabled,
          accepted: { kind: 'accepted', principal: { name, ...granted } } as const,
        },
      ]),
    );
    const hashes = Array.from(users.values(), ({ hash }) => hash);
    return (login) => {
      const found = users.get(login.username);
      // An unknown name stays out of the log: it is often a password typed into the wrong field.
      if (!found) return checker.pretend(hashes, login).then(() => rejected('unknown user'));
      if (found.disabled)
        return checker.pretend([found.hash], login).then(() => rejected(`${login.username} is disabled`));
      return andThen(checker.check(found.hash, login), (matches) =>
        matches ? found.accepted : rejected(`wrong password for ${login.username}`),
      );
    };
  },
} satisfies DirectoryType<z.output<typeof schema>>;
