/**
 * In a decoded path, represents a slash that was sent as `%2F` and so is not a separator. The firewall refuses control
 * characters, so a request cannot contain this one itself.
 */
export const SLASH_IN_SEGMENT = '\u001f';

export const CONTROL_CHARACTER = /\p{Cc}/u;

/** Decodes percent escapes, keeping an escaped slash inside its segment. Throws on a broken escape. */
export function decodePath(raw: string): string {
  return raw.includes('%') ? decodeURIComponent(raw.replace(/%2f/gi, SLASH_IN_SEGMENT)) : raw;
}

/** A decoded path for logs and users' functions, with each `SLASH_IN_SEGMENT` written as `%2F`. */
export function displayPath(path: string): string {
  return path.includes(SLASH_IN_SEGMENT) ? path.replaceAll(SLASH_IN_SEGMENT, '%2F') : path;
}

/** Escapes every byte of a text. */
export function percentEncode(text: string): string {
  return Buffer.from(text).toString('hex').toUpperCase().replace(/../g, '%$&');
}
