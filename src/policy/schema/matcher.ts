import * as z from 'zod';
import type { Matcher, MatcherObject } from '../../match/matcher.js';
import { parseHost, parseMatcherText, parseMediaType, parseMethods, parsePath } from '../../match/matcher-syntax.js';
import { Regex } from '../../match/regex.js';
import { checkHeaderName } from '../values.js';
import { addressRange, checked, exact, fn, keyed, notEmpty, oneOrMore, port, strict, text } from './builders.js';

const valueTest = z.union([z.string(), z.boolean()]);
const REMOVE = 'Name at least one, or remove the key.';

const matcherObject: z.ZodType<MatcherObject, MatcherObject> = notEmpty(
  exact<MatcherObject>(
    strict({
      path: oneOrMore(checked(z.string(), parsePath)).optional(),
      regex: oneOrMore(checked(text, (source) => new Regex(source))).optional(),
      method: oneOrMore(checked(z.string(), parseMethods)).optional(),
      host: oneOrMore(checked(z.string(), parseHost)).optional(),
      port: oneOrMore(port).optional(),
      header: notEmpty(keyed(checkHeaderName, valueTest), '`header`', REMOVE).optional(),
      query: notEmpty(z.record(z.string(), valueTest), '`query`', REMOVE).optional(),
      accept: oneOrMore(checked(z.string(), parseMediaType)).optional(),
      ip: oneOrMore(addressRange).optional(),
      list: oneOrMore(text).optional(),
      except: z.lazy(() => matcher).optional(),
      test: fn<NonNullable<MatcherObject['test']>>().optional(),
    }),
  ),
  'The matcher',
  'Give it a key such as `path`. To take every request, write /**.',
);

export const matcher: z.ZodType<Matcher, Matcher> = oneOrMore(
  z.union([checked(z.string(), parseMatcherText), matcherObject]),
);

/** The keys that confine a filter or a setting to some requests. */
export const scope = { only: matcher.exactOptional(), except: matcher.exactOptional() };
