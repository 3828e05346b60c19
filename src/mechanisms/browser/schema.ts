import * as z from 'zod';
import { oneOrMany, plainPath, strictObject, text, withCheck } from '../../policy/schema/builders.js';
import { localUrl } from '../../session/return-url.js';
import { toArray } from '../../util/one-or-many.js';
import { ParseError } from '../../util/parse-error.js';
import { kind } from '../shared/common-keys.js';

const url = withCheck(z.string(), (value) => {
  if (localUrl(value) === undefined)
    throw new ParseError(
      `"${value}" is not a URL of this site.`,
      'Write a path such as /home, with escapes for blanks and accents.',
    );
});

const logo = withCheck(z.string(), (value) => {
  if (localUrl(value) !== undefined || /^(https:\/\/[\w.-]+(:\d+)?\/[!-~]*|data:image\/[^\p{Cc}]+)$/u.test(value))
    return;
  throw new ParseError(
    'The login page cannot load a logo from this URL.',
    'Give a path that anonymous callers may open, an https URL, or a data:image URL.',
  );
});

const landing = withCheck(oneOrMany(z.union([url, strictObject({ role: text, url })])), (entries) => {
  if (
    toArray(entries)
      .slice(0, -1)
      .some((entry) => typeof entry === 'string')
  )
    throw new ParseError(
      'A URL without a role matches every user, so the entries after it never apply.',
      'Move it to the end.',
    );
});

/** The policy keys of every mechanism that logs a browser in. */
export const browserKeys = {
  loginPath: plainPath.optional(),
  logoutPath: plainPath.optional(),
  title: text.optional(),
  logo: logo.optional(),
  landing: landing.optional(),
  afterLogout: url.optional(),
  kind,
};

export type BrowserConfig = z.output<z.ZodObject<typeof browserKeys>>;
