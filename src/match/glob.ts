/** A wildcard pattern as code points, with `ANY_RUN` for `*` and `ANY_ONE` for `?`. */
export type Glob = readonly number[];

export const ANY_RUN = -1;
export const ANY_ONE = -2;

export function codePoints(text: string): number[] {
  return Array.from(text, (character) => character.codePointAt(0) as number);
}

/** Parses a pattern in which only `*` is special, as in header, query and host matchers. */
export function parseWildcard(text: string): Glob {
  return codePoints(text).map((point) => (point === 0x2a ? ANY_RUN : point));
}

/** Backtracks only to the latest `*`, so the cost is at most the product of the two lengths. */
export function globMatches(glob: Glob, text: string): boolean {
  let globIndex = 0;
  let textIndex = 0;
  let lastStar = -1;
  let starEnd = 0;
  while (textIndex < text.length) {
    const point = text.codePointAt(textIndex) as number;
    const wanted = glob[globIndex];
    if (wanted === ANY_RUN) {
      lastStar = globIndex++;
      starEnd = textIndex;
    } else if (wanted === point || wanted === ANY_ONE) {
      globIndex++;
      textIndex += utf16Length(point);
    } else if (lastStar >= 0) {
      globIndex = lastStar + 1;
      starEnd += utf16Length(text.codePointAt(starEnd) as number);
      textIndex = starEnd;
    } else {
      return false;
    }
  }
  while (glob[globIndex] === ANY_RUN) globIndex++;
  return globIndex === glob.length;
}

function utf16Length(point: number): number {
  return point > 0xffff ? 2 : 1;
}
