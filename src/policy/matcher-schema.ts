import * as z from 'zod';
import type { Matcher, MatcherObject } from '../match/matcher.js';
import { parseHost, parseMatcherText, parseMediaType, parseMethods, parsePath } from '../match/matcher-syntax.js';
import { Regex } from '../match/regex.js';
import { addressRange, checked, fn, keyed, notEmpty, oneOrMore, port, strict, text } from './schema-parts.js';
import { checkHeaderName } from './values.js';

const valueTest = z.union([z.string(), z.boolean()]);
const REMOVE = 'Name at least one, or remove the key.';

// Keys are exactly optional: an `undefined` from a typo in code must not widen a matcher.
const matcherObject: z.ZodType<MatcherObject, MatcherObject> = notEmpty(
  strict({
    path: oneOrMore(checked(z.string(), parsePath)).exactOptional(),
    regex: oneOrMore(checked(text, (source) => new Regex(source))).exactOptional(),
    method: oneOrMore(checked(z.string(), parseMethods)).exactOptional(),
    host: oneOrMore(checked(z.string(), parseHost)).exactOptional(),
    port: oneOrMore(port).exactOptional(),
    header: notEmpty(keyed(checkHeaderName, valueTest), '`header`', REMOVE).exactOptional(),
    query: notEmpty(z.record(z.string(), valueTest), '`query`', REMOVE).exactOptional(),
    accept: oneOrMore(checked(z.string(), parseMediaType)).exactOptional(),
    ip: oneOrMore(addressRange).exactOptional(),
    except: z.lazy(() => matcher).exactOptional(),
    test: fn<NonNullable<MatcherObject['test']>>().exactOptional(),
  }),
  'The matcher',
  'Give it a key such as `path`. To take every request, write /**.',
);

export const matcher: z.ZodType<Matcher, Matcher> = oneOrMore(
  z.union([checked(z.string(), parseMatcherText), matcherObject]),
);

/** The keys that confine a filter or a setting to some requests. */
export const scope = { only: matcher.exactOptional(), except: matcher.exactOptional() };
