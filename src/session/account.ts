import type { User } from '../decision/parts.js';

/** A user as a session or a remembered login keeps them. It is stored: see docs/store.md. */
export interface Account {
  readonly directory: string;
  readonly user: User;
}

const MAX_STORED_BYTES = 64 * 1024;

/** A directory may return a whole row, its password hash included, so only the known fields are kept. */
export function toAccount(
  directory: string,
  { name, kind, roles, authorities, scopes, claims, version }: User,
): Account {
  return { directory, user: { name, kind, roles, authorities, scopes, claims, version } };
}

export function ownerOf(via: string, { user }: Account): string {
  return JSON.stringify([via, user.name]);
}

export function toStored(record: object): string {
  const value = JSON.stringify(record);
  if (value.length > MAX_STORED_BYTES)
    throw new Error(`the user's roles and claims are larger than ${MAX_STORED_BYTES} bytes`);
  return value;
}
