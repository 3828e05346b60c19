/** Code points, with two wildcards among them. */
export type Glob = readonly number[];

export const ANY_RUN = -1;
export const ANY_ONE = -2;

export function codePoints(text: string): number[] {
  return Array.from(text, (character) => character.codePointAt(0) as number);
}

/** A text in which only `*` is special, as in header, query and host matchers. */
export function wildcard(text: string): Glob {
  return codePoints(text).map((point) => (point === 0x2a ? ANY_RUN : point));
}

/** Returns only to the latest `*`, so the cost is at most the product of the two lengths. */
export function globMatches(glob: Glob, text: string): boolean {
  let inGlob = 0;
  let inText = 0;
  let star = -1;
  let starEnd = 0;
  while (inText < text.length) {
    const point = text.codePointAt(inText) as number;
    const wanted = glob[inGlob];
    if (wanted === ANY_RUN) {
      star = inGlob++;
      starEnd = inText;
    } else if (wanted === point || wanted === ANY_ONE) {
      inGlob++;
      inText += width(point);
    } else if (star >= 0) {
      inGlob = star + 1;
      starEnd += width(text.codePointAt(starEnd) as number);
      inText = starEnd;
    } else {
      return false;
    }
  }
  while (glob[inGlob] === ANY_RUN) inGlob++;
  return inGlob === glob.length;
}

function width(point: number): number {
  return point > 0xffff ? 2 : 1;
}
