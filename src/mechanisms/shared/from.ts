import * as z from 'zod';
import {
  authorizationSource,
  type CredentialSource,
  cookieSource,
  headerSource,
  querySource,
} from '../../contracts/credential-sources.js';
import { exactlyOne, headerName, oneOrMore, strictObject, text, withCheck } from '../../policy/schema/builders.js';
import { HTTP_TOKEN } from '../../policy/values.js';
import { toArray } from '../../util/one-or-many.js';
import { ParseError } from '../../util/parse-error.js';

const LOCATION_FIX = 'Write bearer, { header: NAME }, { cookie: NAME } or { query: NAME }.';

const cookieName = withCheck(z.string(), (name) => {
  if (!HTTP_TOKEN.test(name))
    throw new ParseError(`"${name}" is not a cookie name.`, 'Use letters, digits, "-" and "_".');
});

const namedLocation = withCheck(
  strictObject({ header: headerName.optional(), cookie: cookieName.optional(), query: text.optional() }),
  (value) => exactlyOne(value, ['header', 'cookie', 'query']),
);

/** Where a mechanism looks for its credential. Of several places, the first that holds one counts. */
export const from = oneOrMore(z.union([z.literal('bearer', LOCATION_FIX), namedLocation], LOCATION_FIX));

export type From = z.output<typeof from>;

/** The key that every mechanism takes: it overrides the kind of its callers. */
export const kind = z.enum(['user', 'client']).optional();

export function credentialSourcesFor(locations: From | undefined): CredentialSource[] {
  return toArray(locations).map((source) => {
    if (source === 'bearer') return authorizationSource('Bearer');
    if (source.header !== undefined) return headerSource(source.header);
    return source.cookie !== undefined ? cookieSource(source.cookie) : querySource(source.query as string);
  });
}

/** Clients often repeat the scheme in a header or cookie of their own. */
function withOptionalScheme(credentialSource: CredentialSource): CredentialSource {
  return { ...credentialSource, read: (request) => credentialSource.read(request)?.replace(/^Bearer +/i, '') };
}

/** For a token, which by default travels as `Authorization: Bearer`. */
export function tokenSources(from: From = 'bearer'): CredentialSource[] {
  const locations = toArray(from).map((location) =>
    location !== 'bearer' && location.header?.toLowerCase() === 'authorization' ? 'bearer' : location,
  );
  return credentialSourcesFor(locations).map((credentialSource, index) =>
    locations[index] === 'bearer' ? credentialSource : withOptionalScheme(credentialSource),
  );
}
