import type { StartContext } from '../../contracts/start-context.js';
import type { SqlClient } from '../../outbound/sql-schema.js';
import { HashUpgrades } from '../../passwords/hash-upgrades.js';
import type { PasswordChecker } from '../../passwords/password-checker.js';
import { usableHash } from '../../passwords/password-hash.js';
import { digestOf } from '../../util/secrets.js';
import { prefixFor, replaceHash } from './replace-hash.js';

// Four base64 characters are three whole bytes, so the version's own characters follow them unchanged.
const SALT_MARK = 'gate';
const UPGRADED_HASH = new RegExp(`\\$argon2id\\$[^$]+\\$[^$]+\\$${SALT_MARK}([A-Za-z0-9+/]{43})\\$[A-Za-z0-9+/]{43}$`);

/**
 * The `version` of a user with this text in the password column: its digest, or for an upgraded hash the version from
 * before the upgrade, which is its salt. So every instance can tell an upgrade from a new password by the row alone. That
 * salt is as unique as the old one, and tests no guess at the password without the old salt, which is gone.
 * This is a stored format: see docs/reference/password-hashes.md.
 */
export function versionOf(hashText: string): string {
  const earlier = UPGRADED_HASH.exec(hashText.trim())?.[1];
  return earlier === undefined ? digestOf(hashText) : Buffer.from(earlier, 'base64').toString('base64url');
}

interface RehashOptions {
  readonly rehashQuery: string;
  readonly database: SqlClient;
  readonly checker: PasswordChecker;
  /** Reads the text in a user's password column. */
  readonly readHashText: (name: string) => Promise<string | undefined>;
}

/** Call the result after a password has matched the text in its column. It returns at once, and never throws. */
export function createRehasher(
  { rehashQuery, database, checker, readHashText }: RehashOptions,
  context: StartContext,
): (name: string, hashText: string, password: string) => void {
  const upgrades = new HashUpgrades(context);
  let isColumnTooShort = false;
  const onColumnTooShort = (): void => {
    isColumnTooShort = true;
  };
  const statement = { key: 'rehashQuery', sql: rehashQuery, database, readHashText, onColumnTooShort };

  async function upgrade(name: string, oldText: string, password: string): Promise<void> {
    const salt = Buffer.from(SALT_MARK + versionOf(oldText), 'base64');
    const newText = prefixFor(oldText) + (await checker.hash(password, salt));
    if (!isColumnTooShort) await replaceHash(statement, name, oldText, newText);
  }

  return (name, hashText, password) => {
    const hash = usableHash(hashText);
    if (hash && !isColumnTooShort)
      upgrades.startIfWeak({ name, hash, password }, () => upgrade(name, hashText, password));
  };
}
