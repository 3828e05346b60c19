import { cached } from '../util/memoize.js';
import { ParseError } from '../util/parse-error.js';
import { CONTROL_CHARACTER, decodePath } from './characters.js';
import { Regex } from './regex.js';

/** A piece of one segment: literal text, `?` (`one`), `*` (`run`), or `{name}` with an optional regex constraint. */
export type Token =
  | { readonly kind: 'text'; readonly text: string }
  | { readonly kind: 'one' }
  | { readonly kind: 'run' }
  | { readonly kind: 'capture'; readonly name: string; readonly constraint?: string };

/** `deep` is `**` or `{*name}`: any number of segments. */
export type SegmentSyntax =
  { readonly kind: 'deep'; readonly name?: string } | { readonly kind: 'single'; readonly tokens: readonly Token[] };

const NAME = '[\\p{L}\\p{N}_][\\p{L}\\p{N}_.-]*';
const COLON_CAPTURE = /^:([A-Za-z_][\w-]*)$/;
const DEEP_CAPTURE = new RegExp(`^\\{\\*(${NAME})\\}$`, 'u');
const CAPTURE = new RegExp(`^\\{(${NAME})(?::(.+))?\\}$`, 'su');

const NOTHING_IS_OPTIONAL = 'No part of a pattern is optional. List both forms: [/a, "/a/{id}"].';

/** Syntax that has a meaning in other tools but not here, with cause and fix. Tested on the text outside braces. */
const MISLEADING_FORMS: readonly (readonly [RegExp, string, string])[] = [
  [/\/\//, 'has an empty segment (//)', 'Write one slash, or /**/ for any segments in between.'],
  [/[,\s]\/|,\s*[A-Za-z]+\s+\//, 'looks like several patterns in one', 'Write a list: [/a, /b].'],
  [
    /[\\|[\]]|\([^)]*[*+?]|\.\+|\/\^|\$$/,
    'looks like a regular expression',
    'Use * and **, or write { regex: ... }. For the character itself, write its escape, such as %5B.',
  ],
  [/\?[^/]*=/, 'seems to hold a query', 'Patterns never see the query. Write { path: /a, query: { name: value } }.'],
  [
    /\/\.\*(\/|$)/,
    'has .* as a segment, as a regular expression would',
    'Write /** for all that follows, or /%2E* for names that start with a dot.',
  ],
  [/#/, 'holds a #', 'Clients send no fragment. Remove it, or write %23 for the character.'],
  [/\/(\.|%2e){1,2}(\/|$)/i, 'has a . or .. segment, which no request may hold', 'Write the path it resolves to.'],
];

// The patterns of a policy repeat few segments. This is emptied as soon as the code that is parsing them has returned.
const parsedSegments = new Map<string, SegmentSyntax>();

/** Parses a path pattern, refusing any that might not mean what its writer thinks. */
export function parsePattern(source: string): SegmentSyntax[] {
  if (!source.startsWith('/')) {
    const suggestion = /^\*+\./.test(source) ? `/**/${source.replace(/^\*+/, '*')}` : `/${source}`;
    const fix = source.includes('://') ? 'Write { host: ..., path: ... }.' : `Write ${suggestion}.`;
    throw patternError(source, 'does not start with a slash', source === '*' ? 'Write /** for every path.' : fix);
  }
  const pieces = splitBraces(source);
  const outside = pieces.map((piece) => (piece.startsWith('{') ? 'x' : piece)).join('');
  for (const [form, cause, fix] of MISLEADING_FORMS) {
    if (form.test(outside)) throw patternError(source, cause, fix);
  }
  if (parsedSegments.size === 0) queueMicrotask(() => parsedSegments.clear());
  return groupBySegment(pieces).map((segment) =>
    cached(parsedSegments, segment.join(''), () => parseSegment(segment, source)),
  );
}

function patternError(source: string, cause: string, fix: string): ParseError {
  return new ParseError(`The pattern ${source} ${cause}.`, fix);
}

/** Cuts the text into `{...}` groups and what lies between them. */
export function splitBraces(source: string): string[] {
  const pieces: string[] = [];
  let depth = 0;
  let start = 0;
  for (let at = 0; at < source.length && depth >= 0; at++) {
    const character = source[at];
    if (character === '\\' && depth > 0) at++;
    else if (character === '{' && depth++ === 0) {
      pieces.push(source.slice(start, at));
      start = at;
    } else if (character === '}' && --depth === 0) {
      pieces.push(source.slice(start, at + 1));
      start = at + 1;
    }
  }
  if (depth !== 0) throw patternError(source, 'has unbalanced braces', 'Close each {name}, or write %7B and %7D.');
  return [...pieces, source.slice(start)];
}

function groupBySegment(pieces: readonly string[]): string[][] {
  const segments: string[][] = [];
  for (const piece of pieces) {
    const parts = piece.startsWith('{') ? [piece] : piece.split('/');
    parts.forEach((part, index) => {
      if (index > 0) segments.push([]);
      if (part !== '') segments.at(-1)?.push(part);
    });
  }
  return segments;
}

function parseSegment(pieces: readonly string[], source: string): SegmentSyntax {
  const text = pieces.join('');
  if (text === '**') return { kind: 'deep' };
  const deepName = DEEP_CAPTURE.exec(text)?.[1];
  if (deepName) return { kind: 'deep', name: deepName };
  const name = COLON_CAPTURE.exec(text)?.[1];
  if (name) return { kind: 'single', tokens: [{ kind: 'capture', name }] };
  if (pieces.length === 2 && pieces[1] === '?') throw patternError(source, `has ${text}`, NOTHING_IS_OPTIONAL);
  if (/^:[A-Za-z_]/.test(text)) {
    const fix = text.endsWith('?')
      ? NOTHING_IS_OPTIONAL
      : 'Write {id} inside a segment, {id:[0-9]+} to constrain it, or {*rest} for several segments.';
    throw patternError(source, `has ${text}, but :name must be a whole segment`, fix);
  }
  const tokens = pieces.flatMap((piece) =>
    piece.startsWith('{') ? [parseCapture(piece, source)] : parseText(piece, source),
  );
  return { kind: 'single', tokens };
}

function parseCapture(piece: string, source: string): Token {
  const [, name, constraint] = CAPTURE.exec(piece) ?? [];
  if (name === undefined) {
    if (/[,|]/.test(piece)) {
      throw patternError(source, `has alternatives in braces, ${piece}`, 'List each one: [/*.js, /*.html].');
    }
    throw patternError(
      source,
      `has ${piece}, which is not a capture`,
      'Write {name} or {name:regex}, or {*name} as a whole segment. For an optional part, list both forms.',
    );
  }
  if (constraint === undefined) return { kind: 'capture', name };
  if (constraint.replace(/\[[^\]]*\]/g, '').includes('/')) {
    throw patternError(source, `has a slash in ${piece}, which sees one segment`, 'Use {*name}, or { regex: ... }.');
  }
  return { kind: 'capture', name, constraint: new Regex(constraint).source };
}

function parseText(piece: string, source: string): Token[] {
  return (piece.match(/\*+|\?|[^*?]+/g) ?? []).map((part): Token => {
    if (part === '?') return { kind: 'one' };
    return part.startsWith('*') ? { kind: 'run' } : { kind: 'text', text: decodeText(part, source) };
  });
}

function decodeText(text: string, source: string): string {
  let decoded: string;
  try {
    decoded = decodeURIComponent(text);
  } catch {
    throw patternError(source, 'has a broken escape', 'Write %25 for a percent sign, and other characters as UTF-8.');
  }
  if (CONTROL_CHARACTER.test(decoded) || decoded.includes('\\')) {
    throw patternError(source, 'has a backslash or control character, which no request may hold', 'Remove it.');
  }
  return decodePath(text);
}
