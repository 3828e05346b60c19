import { loadNegotiator } from '../util/lazy-libraries.cjs';
import { once } from '../util/memoize.js';
import { type HeaderMap, headerValue } from './headers.js';

const ANY_TYPE = '*/*';
const TOKEN = "[\\w!#$%&'*+.^`|~-]+";
const PARAMETER = `[ \\t]*;[ \\t]*(?![qQ]=)${TOKEN}=(?:${TOKEN}|"[^";\\\\]*")`;
/** RFC 9110 §12.5.1, and the `*; q=.2` that Java's own client sends. */
const MEDIA_RANGE = new RegExp(
  `^(\\*|${TOKEN}/${TOKEN})((?:${PARAMETER})*)(?:[ \\t]*;[ \\t]*q=(0|0?\\.\\d{1,3}|1(?:\\.0{0,3})?))?;?$`,
);
const MEDIA_TYPES = new RegExp(`(?<=^|[\\s,;"])${TOKEN}/${TOKEN}`, 'g');

interface MediaRange {
  readonly type: string;
  readonly hasParameters: boolean;
  readonly quality: number;
}

const negotiator = once(loadNegotiator);

let lastAccept: string | undefined;
let lastReadings: readonly string[] = [ANY_TYPE];

/** The media type that the client prefers, in lower case. */
export function preferredMediaType(headers: HeaderMap): string {
  return acceptReadings(headers)[0] as string;
}

/** Every media type that some server would take as the client's preference. The first is the usual reading. */
export function acceptReadings(headers: HeaderMap): readonly string[] {
  const accept = headerValue(headers, 'accept');
  if (accept !== lastAccept) {
    const usual = new (negotiator())({ headers: { accept } }).mediaTypes()[0] ?? ANY_TYPE;
    lastReadings = [...new Set([usual, ...otherReadings(accept ?? '')].map((type) => type.toLowerCase()))];
    lastAccept = accept;
  }
  return lastReadings;
}

function otherReadings(accept: string): string[] {
  const ranges = parseRanges(accept);
  // Each parser repairs a malformed header in its own way.
  if (ranges === undefined) return [...(accept.match(MEDIA_TYPES) ?? []), ANY_TYPE];
  const ranked = ranges.filter(({ quality }) => quality > 0).sort((a, b) => b.quality - a.quality);
  const firstUnambiguous = ranked.findIndex(isUnambiguous);
  const leading = firstUnambiguous < 0 ? ranked : ranked.slice(0, firstUnambiguous + 1);
  // For a type that is listed twice, parsers variously take the first, the last or the highest quality.
  const leadingTypes = new Set(leading.map(({ type }) => type.toLowerCase()));
  const isRepeated = ranges.filter(({ type }) => leadingTypes.has(type.toLowerCase())).length > leadingTypes.size;
  // Express finds nothing acceptable in `text/html;v=1`. API clients do send `application/json; charset=utf-8`.
  const mayFindNothing =
    firstUnambiguous < 0 && ranked.some(({ type, hasParameters }) => hasParameters && !/^application\//i.test(type));
  return [...(isRepeated ? ranked : leading).map(({ type }) => type), ...(mayFindNothing ? [ANY_TYPE] : [])];
}

/**
 * Whether every server honours this range. Express skips one with parameters, Hono skips wildcards, and some servers
 * compare letter case.
 */
function isUnambiguous({ type, hasParameters }: MediaRange): boolean {
  return !hasParameters && !/[*A-Z]/.test(type);
}

function parseRanges(accept: string): MediaRange[] | undefined {
  const ranges: MediaRange[] = [];
  for (const element of accept.split(',').map((text) => text.trim())) {
    if (element === '') continue;
    const [, type, parameters, quality = '1'] = MEDIA_RANGE.exec(element) ?? [];
    if (type === undefined) return undefined;
    ranges.push({ type: type === '*' ? ANY_TYPE : type, hasParameters: parameters !== '', quality: Number(quality) });
  }
  return ranges;
}
