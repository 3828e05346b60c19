import { withPreparedLines } from '../../http/prepared-headers.js';
import { type HeaderEdit, headerEdit, NO_EDITS } from '../../http/response-headers.js';
import type { ChainConfig } from '../../policy/schema/chain.js';

type Headers = Readonly<Record<string, string | false>>;

const ALWAYS: Headers = {
  'x-content-type-options': 'nosniff',
  'x-frame-options': 'DENY',
  'referrer-policy': 'strict-origin-when-cross-origin',
};
// RFC 6797 §7.2: never over plain HTTP.
const HSTS = 'strict-transport-security';
const ON_HTTPS: Headers = { [HSTS]: 'max-age=31536000' };
// A shared cache does not know that a cookie or an API key makes a response private.
const WHEN_LOGGED_IN: Headers = { 'cache-control': 'no-store' };

export type SecurityHeaders = (secure: boolean, loggedIn: boolean) => readonly HeaderEdit[];

export function compileSecurityHeaders(config: ChainConfig['headers'] = true): SecurityHeaders {
  if (config === false) return () => NO_EDITS;
  const configured = Object.entries(config === true ? {} : config).map(
    ([name, value]) => [name.toLowerCase(), value] as const,
  );
  const variant = (secure: boolean, loggedIn: boolean): readonly HeaderEdit[] =>
    withPreparedLines(
      Object.entries({
        ...ALWAYS,
        ...ON_HTTPS,
        ...(loggedIn ? WHEN_LOGGED_IN : {}),
        ...Object.fromEntries(configured),
      }).flatMap(([name, value]) =>
        value === false || (name === HSTS && !secure) ? [] : [headerEdit('default', name, value)],
      ),
    );
  const [plain, plainLoggedIn] = [variant(false, false), variant(false, true)];
  const [https, httpsLoggedIn] = [variant(true, false), variant(true, true)];
  return (secure, loggedIn) => {
    if (secure) return loggedIn ? httpsLoggedIn : https;
    return loggedIn ? plainLoggedIn : plain;
  };
}
