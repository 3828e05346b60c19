import * as z from 'zod';
import {
  authorizationSource,
  type CredentialSource,
  cookieSource,
  headerSource,
  querySource,
} from '../../contracts/credential-sources.js';
import {
  checkExactlyOneKey,
  headerName,
  oneOrManyNonEmpty,
  strictObject,
  text,
  withCheck,
} from '../../policy/schema/builders.js';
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
  (value) => checkExactlyOneKey(value, ['header', 'cookie', 'query']),
);

/** The `from` policy key: where a mechanism looks for its credential. The first location that has a value is used. */
export const from = oneOrManyNonEmpty(z.union([z.literal('bearer', LOCATION_FIX), namedLocation], LOCATION_FIX));

export type From = z.output<typeof from>;

/** The `kind` policy key, which every mechanism takes. It overrides the `kind` of the mechanism's principals. */
export const kind = z.enum(['user', 'client']).optional();

export function credentialSourcesFor(locations: From | undefined): CredentialSource[] {
  return toArray(locations).map((source) => {
    if (source === 'bearer') return authorizationSource('Bearer');
    if (source.header !== undefined) return headerSource(source.header);
    return source.cookie !== undefined ? cookieSource(source.cookie) : querySource(source.query as string);
  });
}

/** Strips a leading "Bearer ", which clients often also send in a custom header or cookie. */
function withOptionalScheme(credentialSource: CredentialSource): CredentialSource {
  return { ...credentialSource, read: (request) => credentialSource.read(request)?.replace(/^Bearer +/i, '') };
}

/** The credential sources of a bearer token. Default: `Authorization: Bearer`. */
export function tokenSources(from: From = 'bearer'): CredentialSource[] {
  const locations = toArray(from).map((location) =>
    location !== 'bearer' && location.header?.toLowerCase() === 'authorization' ? 'bearer' : location,
  );
  return credentialSourcesFor(locations).map((credentialSource, index) =>
    locations[index] === 'bearer' ? credentialSource : withOptionalScheme(credentialSource),
  );
}
