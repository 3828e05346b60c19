import { andThen, type Eventually, firstAnswer } from '../decision/eventually.js';
import {
  type Attempt,
  type Directory,
  type Login,
  type MechanismContext,
  rejected,
  unavailable,
} from '../decision/parts.js';
import type { Identity } from '../decision/principal.js';
import { messageOf, redact } from '../decision/redact.js';
import { MAX_PASSWORD_BYTES } from '../directories/password-hash.js';
import { CONTROL_CHARACTER } from '../match/characters.js';

export type CheckLogin = (login: Login) => Eventually<Attempt>;

/** Asks directories in order. One that is down does not stop the next, but then a refusal is no certain answer. */
export async function openDirectories(names: readonly string[], context: MechanismContext): Promise<CheckLogin> {
  const directories = await Promise.all(
    Array.from(new Set(names), async (name) => ({ name, verify: await context.directory(name) })),
  );
  return (login) => {
    const fault = loginFault(login);
    if (fault) return rejected(fault);
    const reasons: string[] = [];
    let down = false;
    const ask = ({ name, verify }: (typeof directories)[number]): Eventually<Attempt | undefined> =>
      andThen(askSafely(verify, login), (attempt) => {
        if (attempt.kind === 'accepted')
          return { kind: 'accepted', principal: context.principal(attempt.principal) } as const;
        if (attempt.kind === 'rejected') reasons.push(`${name}: ${attempt.reason}`);
        if (attempt.kind !== 'unavailable') return undefined;
        down = true;
        reasons.push(`${name}: ${redact(messageOf(attempt.cause), [login.password])}`);
        return undefined;
      });
    return andThen(
      firstAnswer(directories, ask, undefined),
      (accepted) => accepted ?? (down ? unavailable : rejected)(reasons.join('; ')),
    );
  };
}

function loginFault({ username, password }: Login): string | undefined {
  if (username === '' || password === '') return 'empty user name or password';
  if (CONTROL_CHARACTER.test(username + password)) return 'control character in the user name or password';
  const tooLong = Buffer.byteLength(username) > MAX_PASSWORD_BYTES || Buffer.byteLength(password) > MAX_PASSWORD_BYTES;
  return tooLong ? `user name or password longer than ${MAX_PASSWORD_BYTES} bytes` : undefined;
}

function askSafely(verify: Directory, login: Login): Eventually<Attempt<Identity>> {
  try {
    const attempt = verify(login);
    return attempt instanceof Promise ? attempt.catch(unavailable) : attempt;
  } catch (error) {
    return unavailable(error);
  }
}
