import * as z from 'zod';
import {
  authorizationCarrier,
  type Carrier,
  cookieCarrier,
  headerCarrier,
  queryCarrier,
} from '../../contracts/credential-sources.js';
import { checked, exactlyOne, headerName, oneOrMore, strict, text } from '../../policy/schema/builders.js';
import { HTTP_TOKEN } from '../../policy/values.js';
import { many } from '../../util/one-or-many.js';
import { Mistake } from '../../util/parse-error.js';

const FIX = 'Write bearer, { header: NAME }, { cookie: NAME } or { query: NAME }.';

const cookieName = checked(z.string(), (name) => {
  if (!HTTP_TOKEN.test(name)) throw new Mistake(`"${name}" is not a cookie name.`, 'Use letters, digits, "-" and "_".');
});

const place = checked(
  strict({ header: headerName.optional(), cookie: cookieName.optional(), query: text.optional() }),
  (value) => exactlyOne(value, ['header', 'cookie', 'query']),
);

/** Where a mechanism looks for its credential. Of several places, the first that holds one counts. */
export const from = oneOrMore(z.union([z.literal('bearer', FIX), place], FIX));

export type From = z.output<typeof from>;

/** The key that every mechanism takes: it overrides the kind of its callers. */
export const kind = z.enum(['user', 'client']).optional();

export function carriersFor(places: From | undefined): Carrier[] {
  return many(places).map((source) => {
    if (source === 'bearer') return authorizationCarrier('Bearer');
    if (source.header !== undefined) return headerCarrier(source.header);
    return source.cookie !== undefined ? cookieCarrier(source.cookie) : queryCarrier(source.query as string);
  });
}

/** Clients often repeat the scheme in a header or cookie of their own. */
function withOptionalScheme(carrier: Carrier): Carrier {
  return { ...carrier, read: (request) => carrier.read(request)?.replace(/^Bearer +/i, '') };
}

/** For a token, which by default travels as `Authorization: Bearer`. */
export function tokenCarriers(from: From = 'bearer'): Carrier[] {
  const places = many(from).map((place) =>
    place !== 'bearer' && place.header?.toLowerCase() === 'authorization' ? 'bearer' : place,
  );
  return carriersFor(places).map((carrier, index) =>
    places[index] === 'bearer' ? carrier : withOptionalScheme(carrier),
  );
}
