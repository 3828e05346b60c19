import * as z from 'zod';
import { didYouMean } from '../../util/did-you-mean.js';
import { ParseError } from '../../util/parse-error.js';
import { TEXTS, type TextName } from '../page-texts.js';
import { REFUSALS } from '../refusal-codes.js';
import { parseOrigin } from '../values.js';
import { KeyParseError, oneOrMany, strictObject, text, withCheck } from './builders.js';

const PATH_OR_HTTPS_URL = /^(\/(?![/\\*])|https:\/\/[\w.-]+(:\d+)?\/)[!-~]*$/;

/** Whether a `stylesheet` is the address of one, and not the CSS itself. */
export function isStylesheetUrl(value: string): boolean {
  return PATH_OR_HTTPS_URL.test(value);
}

export const logo = withCheck(z.string(), (value) => {
  if (PATH_OR_HTTPS_URL.test(value) || /^data:image\/[^\p{Cc}]+$/u.test(value)) return;
  throw new ParseError(
    'The login page cannot load a logo from this URL.',
    'Give a path that anonymous callers may open, an https URL, or a data:image URL.',
  );
});

const stylesheet = withCheck(text, (value) => {
  if (/<\/style/i.test(value)) throw new ParseError('The CSS holds </style, which would end it.', 'Write <\\/style.');
  if (!isStylesheetUrl(value) && !value.includes('{'))
    throw new ParseError(
      'This is neither CSS nor the URL of a stylesheet.',
      'Write "${file:brand.css}", a path that anonymous callers may open, or an https URL.',
    );
});

const lang = withCheck(z.string(), (value) => {
  if (!/^[a-z]{2,3}(-[a-z0-9]{2,8})*$/i.test(value))
    throw new ParseError(`"${value}" is not a language tag.`, 'Write one like de or pt-BR.');
});

function checkText(name: string, value: string): void {
  const names = [...Object.keys(TEXTS), ...Object.keys(REFUSALS)];
  if (!names.includes(name) && !/^[45]\d\d$/.test(name))
    throw new KeyParseError(
      name,
      `No page has a text named "${name}".${didYouMean(name, names)}`,
      'Use a name from docs/reference/pages.md, the code of a refusal, or a status such as 403.',
    );
  const original: string = TEXTS[name as TextName] ?? '';
  const unknown = value.match(/\{\w+\}/g)?.find((placeholder) => !original.includes(placeholder));
  if (unknown)
    throw new KeyParseError(name, `This text has no placeholder ${unknown}.`, `Its English text is "${original}".`);
}

export const pages = strictObject({
  stylesheet: stylesheet.optional(),
  logo: logo.optional(),
  lang: lang.optional(),
  texts: withCheck(z.record(z.string(), text), (texts) => {
    for (const [name, value] of Object.entries(texts)) checkText(name, value);
  }).optional(),
  frameAncestors: oneOrMany(withCheck(z.string(), parseOrigin)).optional(),
});

export type PagesConfig = z.input<typeof pages>;
