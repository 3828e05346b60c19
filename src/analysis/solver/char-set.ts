import { foldCase } from '../../match/fold-case.js';
import { codePoints } from '../../match/glob.js';

/** Code points, as ranges that include both ends. */
export type CharSet = readonly (readonly [number, number])[];

export const MAX_CODE_POINT = 0x10ffff;
export const SLASH = 0x2f;
export const ANY: CharSet = [[0, MAX_CODE_POINT]];

/** `'a-z_'` as in a regex's brackets. A hyphen at either end is itself. */
export function chars(spelled: string): CharSet {
  return Array.from(spelled.matchAll(/(.)(?:-(.))?/gsu), ([, from = '', to = from]) => [
    from.codePointAt(0) as number,
    to.codePointAt(0) as number,
  ]);
}

export function contains(set: CharSet, point: number): boolean {
  return set.some(([from, to]) => from <= point && point <= to);
}

export function without(set: CharSet, removed: CharSet): CharSet {
  return removed.reduce<CharSet>(
    (rest, [start, end]) =>
      rest
        .flatMap(([from, to]) => [[from, Math.min(to, start - 1)] as const, [Math.max(from, end + 1), to] as const])
        .filter(([from, to]) => from <= to),
    set,
  );
}

export function complement(set: CharSet): CharSet {
  return without(ANY, set);
}

const LAST_CASED_LETTER = 0x1e943;
/** The letters outside ASCII that fold into it. */
export const INTO_ASCII = ['İ', 'ı', 'ſ', '\u212a'];
let casedLetters: string[] | undefined;

/** All the characters that fold as this one does. */
export function caseVariants(point: number): CharSet {
  const folded = foldCase(String.fromCodePoint(point));
  const others = folded < '\u0080' ? [folded.toUpperCase(), ...INTO_ASCII] : allCasedLetters();
  const variants = [folded, ...others.filter((other) => foldCase(other) === folded)];
  return [...new Set(variants)].flatMap((variant) => chars(variant));
}

function allCasedLetters(): string[] {
  if (casedLetters === undefined) {
    casedLetters = [];
    for (let point = 0x80; point <= LAST_CASED_LETTER; point++) {
      const letter = String.fromCodePoint(point);
      if (/\p{Changes_When_Casemapped}/u.test(letter)) casedLetters.push(letter);
    }
  }
  return casedLetters;
}

const BY_READABILITY = codePoints('abcdefghijklmnopqrstuvwxyz0123456789-_.ABCDEFGHIJKLMNOPQRSTUVWXYZ~!é');

/** The set must not be empty. */
export function mostReadable(set: CharSet): number {
  return BY_READABILITY.find((point) => contains(set, point)) ?? (set[0]?.[0] as number);
}
