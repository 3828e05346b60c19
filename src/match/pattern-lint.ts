import { ParseError } from '../util/parse-error.js';
import { percentEncode } from './characters.js';
import { parseMatcherText } from './matcher-syntax.js';
import { splitBraces } from './pattern-syntax.js';

/** A warning about a pattern that is valid, but probably does not match what its author meant. */
export interface PatternWarning {
  readonly message: string;
  readonly fix: string;
}

/** The suspicious characters that one corrector found, and the pattern with them corrected. */
interface Correction {
  readonly pattern: string;
  readonly kind: string;
  readonly characters: readonly string[];
}

const INVISIBLE = /[\p{Cf}\p{Default_Ignorable_Code_Point}\u2028\u2029]/gu;
const UNPRINTABLE = new RegExp(`${INVISIBLE.source}|(?! )\\p{Zs}`, 'gu');

const LOOK_ALIKES: readonly (readonly [form: RegExp, ascii: string, name: string])[] = [
  [/[\u2044\u2215\u2571\u27cb\u29f8\uff0f]/gu, '/', 'slash'],
  [/[\u066d\u204e\u2217\u2731\ufe61\uff0a]/gu, '*', 'star'],
  [/[\u2010-\u2015\u2212\ufe58\ufe63\uff0d]/gu, '-', 'hyphen'],
];

// Commas, semicolons and quotes, with their full-width and typographic forms, and blanks.
const PUNCTUATION = ',;\'"`\u00ab\u00b4\u00bb\u2018-\u201f\u2039\u203a\u3001\uff02\uff07\uff0c\uff1b\\s';
const DOTS = '.\u2026\u3002\uff0e';
// A dot beside a wildcard is ordinary, as in /*.js and /favicon.*, unless it ends the segment.
const STRAY = new RegExp(
  [
    // Matched only to be skipped: *;* is the way to say that a segment contains the character.
    `(?<!\\*)\\*(?!\\s)[${PUNCTUATION}]\\*(?!\\*)`,
    `[${PUNCTUATION}${DOTS}]+$`,
    `(?<=[*?])[${PUNCTUATION}${DOTS}]+(?=/)`,
    // The stars that follow go too, or /* * would be corrected to the wider /**.
    `(?<=\\*)[${PUNCTUATION}]+\\**`,
    `(?<=\\?)[${PUNCTUATION}]+`,
    `[${PUNCTUATION}]+(?=[*?])`,
    '(?<=/)\\s+',
  ].join('|'),
  'gu',
);

const SEGMENT_WITH_STARS = /(?<=\/)[^/]*\*\*[^/]*/g;

/** A fast path for nearly every pattern: each segment is `*`, `**`, `{name}`, or letters, digits and the like. */
const ORDINARY_PATTERN = /^(?:[A-Z,]+ )?(?:\/(?:\*\*?|\{[\w-]+\}|[\w.-]*[\w-]))+$/;

/** The pattern with each `{...}` blanked out, at the same length, since a constraint is a regex with its own syntax. */
function maskCaptures(pattern: string): string {
  return splitBraces(pattern)
    .map((piece) => (piece.startsWith('{') ? 'x'.repeat(piece.length) : piece))
    .join('');
}

function replaceOutsideCaptures(pattern: string, form: RegExp, replace: (found: string) => string): string {
  let result = '';
  let end = 0;
  for (const { 0: found, index } of maskCaptures(pattern).matchAll(form)) {
    result += pattern.slice(end, index) + replace(pattern.slice(index, index + found.length));
    end = index + found.length;
  }
  return result + pattern.slice(end);
}

function replaceAnywhere(pattern: string, form: RegExp, replacement: string, kind: string): Correction {
  return { pattern: pattern.replace(form, replacement), kind, characters: pattern.match(form) ?? [] };
}

function removeUnbalanced(source: string): Correction {
  let depth = 0;
  const pattern = replaceOutsideCaptures(source, /[()]/g, (found) => {
    if (found === ')' && depth === 0) return '';
    depth += found === '(' ? 1 : -1;
    return found;
  });
  return { pattern, kind: 'an unbalanced parenthesis', characters: pattern === source ? [] : [')'] };
}

function removeStray(source: string): Correction {
  const characters: string[] = [];
  const pattern = replaceOutsideCaptures(source, STRAY, (found) => {
    if (found.startsWith('*')) return found;
    characters.push(...found.replaceAll('*', ''));
    return '';
  });
  return { pattern, kind: 'a stray character', characters };
}

function compose(source: string): Correction {
  const pattern = source.normalize('NFC');
  const characters: string[] = [];
  let before = '';
  for (const character of pattern === source ? '' : source) {
    const composed = (before + character).normalize('NFC');
    if (composed !== before + character) characters.push(character);
    before = composed;
  }
  return { pattern, kind: 'a character that is not in composed form, NFC', characters };
}

/** In this order, since removing one character can bring another to the end or beside a wildcard. */
const CORRECTORS: readonly ((pattern: string) => Correction)[] = [
  (pattern) => replaceAnywhere(pattern, INVISIBLE, '', 'an invisible character'),
  ...LOOK_ALIKES.map(
    ([form, ascii, name]) =>
      (pattern: string) =>
        replaceAnywhere(pattern, form, ascii, `a character that only looks like a ${name}`),
  ),
  removeUnbalanced,
  removeStray,
  (pattern) => replaceAnywhere(pattern, /(?! )\p{Zs}/gu, ' ', 'a no-break or other special space'),
  compose,
];

function collapseStars(text: string): string {
  return replaceOutsideCaptures(text, /\*{2,}/g, () => '*');
}

/** Moves a `**` at either end of a segment into its own segment. A `**` in the middle means `*`, and becomes that. */
function separateStars(segment: string): string {
  if (/^\*+$/.test(segment)) return '**';
  const [, leading, middle = '', trailing] = /^(\*{2,})?(.*?)(\*{2,})?$/s.exec(segment) ?? [];
  const text = collapseStars(middle);
  const end = /[._-]$/.test(text) ? '*/**' : '/**';
  return `${leading ? '**/*' : ''}${text}${trailing ? end : ''}`;
}

function codePointOf(character: string): string {
  return `U+${character.codePointAt(0)?.toString(16).toUpperCase().padStart(4, '0')}`;
}

function succeeds(parse: () => unknown): boolean {
  try {
    parse();
    return true;
  } catch (error) {
    if (error instanceof ParseError) return false;
    throw error;
  }
}

/** Lints a valid `/path` or `GET /path`. The text is read as written, so a percent escape never causes a warning. */
export function lintPattern(text: string): PatternWarning | undefined {
  if (ORDINARY_PATTERN.test(text)) return undefined;
  const { source } = parseMatcherText(text).pattern;
  if (source.includes('\ufffd'))
    return {
      message: `The pattern ${source} has U+FFFD, which stands for a character that was not in UTF-8.`,
      fix: 'Save or serve its source as UTF-8.',
    };
  const methods = text.trim().slice(0, -source.length);
  const corrections: Correction[] = [];
  let pattern = source;
  for (const correct of CORRECTORS) {
    const correction = correct(pattern);
    if (correction.characters.length > 0) corrections.push(correction);
    // Within a constraint, a removal can leave a backslash before the closing brace.
    if (!succeeds(() => splitBraces(correction.pattern))) break;
    pattern = correction.pattern;
  }
  const corrected = replaceOutsideCaptures(pattern, SEGMENT_WITH_STARS, separateStars);
  const hasJoinedStars = corrected !== pattern;
  if (corrections.length === 0 && !hasJoinedStars) return undefined;

  const causes = corrections.map(
    ({ kind, characters }) => `${kind} (${[...new Set(characters)].map(codePointOf).join(', ')})`,
  );
  if (hasJoinedStars) causes.push('** inside a segment, where it means * and matches no deeper path');
  const shown = source.replace(UNPRINTABLE, (character) => `<${codePointOf(character)}>`);
  const character = corrections[0]?.characters[0];
  const advice =
    corrected !== source && succeeds(() => parseMatcherText(corrected))
      ? `Write ${methods}${corrected}.`
      : character
        ? 'Remove or retype it.'
        : 'Give ** a segment of its own.';
  const withSingleStars = replaceOutsideCaptures(pattern, SEGMENT_WITH_STARS, (segment) =>
    segment === '**' ? segment : collapseStars(segment),
  );
  const alternative = character
    ? `If ${codePointOf(character)} is meant, write it as ${percentEncode(character)}.`
    : `To keep what it matches now, write ${methods}${withSingleStars}.`;
  return {
    message: `The pattern ${shown} has ${causes.join(', and ')}.`,
    fix: corrected === withSingleStars && !character ? advice : `${advice} ${alternative}`,
  };
}
