import type { Account } from '../contracts/directory.js';
import type { Store, StoredValue } from '../contracts/store.js';
import { raise } from '../util/maybe-promise.js';
import { UnavailableError } from '../util/unavailable-error.js';
import { fromStored } from './stored-records.js';

/** A WebAuthn credential. The field names are part of the stored format: see docs/reference/store-format.md. */
export interface Passkey {
  /** The credential id. Like `publicKey` (COSE) and `userHandle`, it is in base64url. */
  readonly id: string;
  /** The user's own name for it. */
  readonly label: string;
  readonly createdAt: number;
  readonly publicKey: string;
  readonly userHandle: string;
  /** The relying party id under which it was made. It works under no other. */
  readonly rpId: string;
  /** The last signature counter. Always 0 for an authenticator that keeps none. */
  readonly counter: number;
  readonly transports: readonly string[];
  /** Whether its user verification counts: `uvInitialized` in WebAuthn Level 3. */
  readonly verifiesUser: boolean;
  /** The user's claims as last known. A directory may need them to find the user, as LDAP needs the DN. */
  readonly claims?: Account['user']['claims'];
}

/** One user's second factors. The field names are part of the stored format: see docs/reference/store-format.md. */
export interface FactorRecord {
  readonly totp?:
    | {
        /** The secret, encrypted. */
        readonly jwe: string;
        /** The time step of the last code that was accepted. */
        readonly lastStep: number;
        readonly createdAt: number;
      }
    | undefined;
  readonly passkeys?: readonly Passkey[] | undefined;
  /** The digests of the unused recovery codes. */
  readonly recoveryCodes: readonly string[];
  /** The user's name as directories have spelled it. Sessions are found by the exact spelling. */
  readonly names?: readonly string[];
}

const SPACE = 'factors';
const MAX_CHANGE_ATTEMPTS = 10;
const MAX_NAMES = 16;
const NO_FACTORS: FactorRecord = { recoveryCodes: [] };

/** A directory may accept several spellings of a name. They share their factors, so that none is a way around them. */
export function factorOwnerOf(name: string): string {
  return JSON.stringify(name.normalize('NFKC').toLowerCase().trim());
}

/** Whether the user has a factor of this kind or, without `kind`, of any. */
export function hasFactor({ totp, passkeys = [] }: FactorRecord, kind?: 'totp' | 'passkey'): boolean {
  return (kind !== 'passkey' && totp !== undefined) || (kind !== 'totp' && passkeys.length > 0);
}

// An unreadable record must not count as absent, or the password alone could add a factor.
function parse(value: string): FactorRecord {
  return fromStored<FactorRecord>(value) ?? raise(new UnavailableError("a user's factors in the store cannot be read"));
}

/** The second factors in a store. They belong to a name in a directory, so all forms of that directory share them. */
export class FactorRecords {
  private readonly store: Store;
  private readonly otherDirectories: ReadonlySet<string>;

  /**
   * `otherDirectories` are those of the policy that the form does not list. The same name there is another person. In
   * any other directory it is the same one: the form gives both the same principal, or the directory has been renamed.
   */
  constructor(store: Store, otherDirectories: Iterable<string>) {
    this.store = store;
    this.otherDirectories = new Set(otherDirectories);
  }

  /** Undefined if the user has no second factor. */
  async find(account: Account): Promise<FactorRecord | undefined> {
    const { value } = await this.read(account);
    const record = value === undefined ? undefined : parse(value);
    return record && hasFactor(record) ? record : undefined;
  }

  /**
   * Replaces the user's record atomically, so `edit` may be called again. It returns undefined to change nothing.
   * Resolves to the record that was written.
   */
  async change(
    account: Account,
    edit: (record: FactorRecord) => FactorRecord | undefined | Promise<FactorRecord | undefined>,
  ): Promise<FactorRecord | undefined> {
    for (let attempts = 0; attempts < MAX_CHANGE_ATTEMPTS; attempts++) {
      const { key, value } = await this.read(account);
      const record = await edit(value === undefined ? NO_FACTORS : parse(value));
      if (record === undefined) return undefined;
      const names = [...new Set([account.user.name, ...(record.names ?? [])])].slice(0, MAX_NAMES);
      const entry = { value: JSON.stringify({ ...record, names }), owner: factorOwnerOf(account.user.name) };
      if (await this.store.swap(SPACE, key, value, entry)) return record;
    }
    throw new UnavailableError("a user's factors change too often to be updated");
  }

  /** Deletes the user's records, unreadable ones too. Resolves to those that could be read. */
  async clear(name: string): Promise<FactorRecord[]> {
    const rows = await this.rowsOf(factorOwnerOf(name));
    for (const { key } of rows) await this.store.take(SPACE, key);
    return rows.flatMap(({ value }) => fromStored<FactorRecord>(value) ?? []);
  }

  private async rowsOf(owner: string): Promise<StoredValue[]> {
    return (await this.store.find(SPACE, owner)).filter(({ key }) => !this.otherDirectories.has(JSON.parse(key)[0]));
  }

  private async read({ directory, user }: Account): Promise<{ key: string; value: string | undefined }> {
    const owner = factorOwnerOf(user.name);
    const ownKey = `[${JSON.stringify(directory)},${owner}]`;
    const rows = (await this.rowsOf(owner)).sort(
      (a, b) => Number(b.key === ownKey) - Number(a.key === ownKey) || (a.key < b.key ? -1 : 1),
    );
    return rows.find(({ value }) => hasFactor(parse(value))) ?? rows[0] ?? { key: ownKey, value: undefined };
  }
}
