import * as z from 'zod';
import type { Matcher, MatcherObject } from '../../match/matcher.js';
import { parseHost, parseMatcherText, parseMediaType, parseMethods, parsePath } from '../../match/matcher-syntax.js';
import { Regex } from '../../match/regex.js';
import { checkHeaderName } from '../values.js';
import {
  addressRange,
  fn,
  notEmpty,
  oneOrManyNonEmpty,
  port,
  recordWithCheckedKeys,
  strictObject,
  text,
  withCheck,
  withoutUndefined,
} from './builders.js';

const valueTest = z.union([z.string(), z.boolean()]);
const EMPTY_FIX = 'Name at least one, or remove the key.';

const matcherObject: z.ZodType<MatcherObject, MatcherObject> = notEmpty(
  withoutUndefined<MatcherObject>(
    strictObject({
      path: oneOrManyNonEmpty(withCheck(z.string(), parsePath)).optional(),
      regex: oneOrManyNonEmpty(withCheck(text, (source) => new Regex(source))).optional(),
      method: oneOrManyNonEmpty(withCheck(z.string(), parseMethods)).optional(),
      host: oneOrManyNonEmpty(withCheck(z.string(), parseHost)).optional(),
      port: oneOrManyNonEmpty(port).optional(),
      header: notEmpty(recordWithCheckedKeys(checkHeaderName, valueTest), '`header`', EMPTY_FIX).optional(),
      query: notEmpty(z.record(z.string(), valueTest), '`query`', EMPTY_FIX).optional(),
      accept: oneOrManyNonEmpty(withCheck(z.string(), parseMediaType)).optional(),
      ip: oneOrManyNonEmpty(addressRange).optional(),
      list: oneOrManyNonEmpty(text).optional(),
      except: z.lazy(() => matcher).optional(),
      test: fn<NonNullable<MatcherObject['test']>>().optional(),
    }),
  ),
  'The matcher',
  'Give it a key such as `path`. To match every request, write /**.',
);

export const matcher: z.ZodType<Matcher, Matcher> = oneOrManyNonEmpty(
  z.union([withCheck(z.string(), parseMatcherText), matcherObject]),
);

/** The keys that limit a filter or a setting to some requests. */
export const scope = { only: matcher.exactOptional(), except: matcher.exactOptional() };
