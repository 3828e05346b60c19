import { isUtf8 } from 'node:buffer';
import type { Login } from '../../contracts/directory.js';

/** RFC 7617 §2: the first colon ends the user name, and the password may contain further colons. */
export function parseBasic(credential: string): Login | undefined {
  // Node's decoder silently skips characters that are not base64.
  if (!/^[A-Za-z0-9+/]+={0,2}$/.test(credential)) return undefined;
  const bytes = Buffer.from(credential, 'base64');
  const colon = bytes.indexOf(':');
  if (colon < 0 || !isUtf8(bytes)) return undefined;
  return { username: bytes.toString('utf8', 0, colon), password: bytes.toString('utf8', colon + 1) };
}
