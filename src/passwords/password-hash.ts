import { ParseError } from '../util/parse-error.js';
import { importArgon2, importBcrypt } from './hash-algorithms.js';
import { formatNameOf, readHash } from './hash-formats.js';

export const MAX_PASSWORD_BYTES = 1024;

/** How every hash from `hashPassword` begins. */
export const NEW_HASH_PREFIX = '$argon2id$v=19$m=19456,t=2,p=1$';

/** A hash that matches no password, with the same cost as new hashes. */
export const NO_PASSWORD_HASH = `${NEW_HASH_PREFIX}${'A'.repeat(22)}$${'A'.repeat(43)}`;

const UNSUPPORTED_KINDS: readonly (readonly [RegExp, string])[] = [
  [/^(\{(S?SHA|SHA-1|ldap)\}|sha1\$)/, 'SHA-1'],
  [/^(\{MD5\}|md5\$)/, 'MD5'],
  [/^\{(SHA-256|sha256)\}/, 'SHA-256'],
  [/^\{noop\}/, 'plain text'],
  [/^\$1\$/, 'MD5-crypt'],
  [/^\$5\$/, 'SHA-256-crypt'],
  [/^\$6\$/, 'SHA-512-crypt'],
  [/^(crypt\$.*)?[./A-Za-z0-9]{13}$/, 'DES-crypt'],
  [/^([0-9a-f]{32}|[0-9a-f]{40}|[0-9a-f]{64}|[0-9a-f]{128})$/i, 'an unsalted digest'],
];

// Spring Security's ids for the two formats that identify themselves.
const withoutSpringId = (text: string): string => text.trim().replace(/^\{(bcrypt|argon2[^}]*)\}/, '');

/** Whether the text is Django's mark for a user who has no password. */
export function isNoPasswordMark(text: string): boolean {
  return /^!([A-Za-z0-9]{40})?$/.test(text.trim());
}

/** Says what a text is that `usableHash` refuses, for messages. It never quotes the text. */
export function hashKindOf(text: string): string {
  const format = formatNameOf(withoutSpringId(text));
  if (format !== undefined) return `${format} that is damaged, cut short or too costly`;
  return UNSUPPORTED_KINDS.find(([pattern]) => pattern.test(text))?.[1] ?? 'plain text or of an unknown kind';
}

/** The hash without Spring Security's `{bcrypt}` or `{argon2}` prefix. Undefined if its kind or cost is unsupported. */
export function usableHash(text: string): string | undefined {
  const hash = withoutSpringId(text);
  return readHash(hash) && hash;
}

export function parsePasswordHash(text: string): string {
  const hash = usableHash(text);
  if (hash !== undefined) return hash;
  throw new ParseError(
    `This is not an argon2id hash or another that is accepted (see docs/reference/password-hashes.md): it is ${hashKindOf(text)}. Plain passwords are refused.`,
    'Run `gatechain hash-password`. In a shell, put the hash in single quotes, so that its $ signs stay.',
  );
}

/** Loads the libraries that check `hashes`, or both libraries if the hashes are not known yet. */
export async function loadHashLibraries(hashes?: readonly string[]): Promise<void> {
  for (const load of new Set(hashes?.map((hash) => readHash(hash)?.loadLibrary) ?? [importArgon2, importBcrypt]))
    await load?.();
}

/** argon2id with the library's defaults, which are OWASP's: 19 MiB, two passes, one lane. Default salt: random. */
export async function hashPassword(password: string, salt?: Buffer): Promise<string> {
  return (await importArgon2()).hash(password, salt && { salt });
}

export async function verifyPassword(hash: string, password: string): Promise<boolean> {
  const parsed = readHash(hash);
  if (!parsed) throw new Error(`the stored password is ${hashKindOf(hash)}`);
  // bcrypt ignores everything after 72 bytes, so it would accept a longer password with any ending.
  return (await parsed.matches(password)) && Buffer.byteLength(password) <= (parsed.maxPasswordBytes ?? Infinity);
}
