import { CONTROL_CHARACTER } from '../../match/characters.js';
import { hashPassword, MAX_PASSWORD_BYTES } from '../../passwords/password-hash.js';
import { ParseError } from '../../util/parse-error.js';
import { readPassword } from '../read-password.js';
import { type CommonOptions, print, printJson } from '../terminal.js';

export async function readUsablePassword(): Promise<string> {
  const password = await readPassword();
  if (password === '')
    throw new ParseError('The password is empty.', 'Type it at the prompt, or send it on standard input.');
  if (CONTROL_CHARACTER.test(password)) {
    throw new ParseError(
      'The password has several lines or a control character, so no login could send it.',
      'Give one line.',
    );
  }
  if (Buffer.byteLength(password) > MAX_PASSWORD_BYTES) {
    throw new ParseError(`The password is longer than ${MAX_PASSWORD_BYTES} bytes.`, 'Give a shorter one.');
  }
  if (password !== password.trim())
    process.stderr.write(
      'Warning: the password starts or ends with a blank, which a login must send too. In cmd.exe, `echo` includes the blank before the |.\n',
    );
  return password;
}

export async function printPasswordHash({ json }: CommonOptions): Promise<void> {
  const hash = await hashPassword(await readUsablePassword());
  if (json) printJson({ hash });
  else print(hash);
}
