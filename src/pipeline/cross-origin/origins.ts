import { globMatches, parseWildcard } from '../../match/glob.js';
import { parseOrigin } from '../../policy/values.js';

export type OriginTest = (origin: string) => boolean;

const PLAIN_ORIGIN = /^[a-z][a-z0-9+.-]*:\/\/[\w.-]+(:\d+)?$/;

/** Whether an `Origin` header names one of the listed origins. */
export function compileOrigins(listed: readonly string[]): OriginTest {
  const origins = listed.map(parseOrigin);
  const exact = new Set(origins.filter((origin) => !origin.includes('*')));
  const globs = origins.filter((origin) => origin.includes('*')).map(parseWildcard);
  return (origin) =>
    exact.has(origin) || (PLAIN_ORIGIN.test(origin) && globs.some((glob) => globMatches(glob, origin)));
}
