import { CONTROL_CHARACTER, decodePath, percentEncode } from './characters.js';
import type { Spelling } from './readings.js';

export const ODDITIES = ['semicolon', 'emptySegment', 'encodedSlash', 'doubleEncoding'] as const;

/** A feature of a path that servers read differently. It is refused unless the policy's `firewall` allows it. */
export type Oddity = (typeof ODDITIES)[number];

const ODDITY_DESCRIPTIONS: Readonly<Record<Oddity, string>> = {
  semicolon: 'a semicolon (semicolon)',
  emptySegment: 'an empty segment (emptySegment)',
  encodedSlash: 'an encoded slash (encodedSlash)',
  doubleEncoding: 'double encoding (doubleEncoding)',
};

const ODDITY_PATTERNS: Readonly<Record<Oddity, RegExp>> = {
  semicolon: /;|%3b/i,
  emptySegment: /\/\//,
  encodedSlash: /%2f/i,
  doubleEncoding: /%25[0-9a-f]{2}/i,
};

/** `refused` completes the sentence "The path holds ...". The first spelling is the path as spelled. */
export type PathInspection = { readonly refused: string } | { readonly spellings: readonly Spelling[] };

const NO_CHANGES: readonly never[] = [];
const NEEDS_INSPECTION = /[^\w\-.~!$&'()*+,=:@/]|\/[/.]/;
export const DOT_SEGMENT = /\/\.\.?(\/|$)/;
const MAX_FORMS = 64;
/** Bounds the work that one request can cause: the length of its path, times the ways to read it. */
export const MAX_READ_CHARACTERS = 128 * 1024;

/** Checks a raw path that starts with a slash, and lists the paths that routers might decode it to. */
export function inspectPath(raw: string, allows: (oddity: Oddity, spelled: Spelling) => boolean): PathInspection {
  if (!NEEDS_INSPECTION.test(raw)) return { spellings: [{ path: raw, changes: NO_CHANGES, keepsEscapes: false }] };
  const refused = findRawDefect(raw);
  if (refused) return { refused };
  const spelled = { path: decodePath(raw), changes: NO_CHANGES, keepsEscapes: false };
  const oddity = ODDITIES.find((kind) => ODDITY_PATTERNS[kind].test(raw) && !allows(kind, spelled));
  return oddity ? { refused: ODDITY_DESCRIPTIONS[oddity] } : spellingsOf(raw);
}

function findRawDefect(raw: string): string | undefined {
  if (raw.includes('#')) return 'a raw #';
  if (/%(?![0-9a-f]{2})/i.test(raw)) return 'a broken escape';
  if (/%(3[0-9]|[46][1-9a-f]|[57][0-9a])/i.test(raw)) return 'an escaped letter or digit';
  return findDecodedDefect(raw) ?? (/[^!-~]/.test(raw) ? 'a character that must be escaped' : undefined);
}

function findDecodedDefect(raw: string): string | undefined {
  let decoded: string;
  try {
    decoded = decodeURIComponent(raw);
  } catch {
    return 'invalid UTF-8';
  }
  if (CONTROL_CHARACTER.test(decoded)) return 'a control character';
  if (decoded.includes('\\')) return 'a backslash';
  return DOT_SEGMENT.test(decoded) ? 'a dot segment (. or ..)' : undefined;
}

const DECODED_TWICE = 'decoded twice';

/**
 * The rewrites that servers apply to a path with oddities, in any order. All take the path while it is still escaped.
 */
const REWRITES: readonly (readonly [string, (raw: string) => string])[] = [
  ['%2F as a separator', (raw) => raw.replace(/%2f/gi, '/')],
  [';… cut off', (raw) => raw.replace(/;[^/]*/g, '')],
  [';… cut off', (raw) => raw.replace(/(;|%3b)[^/]*/gi, '')],
  ['all after ; cut off', (raw) => raw.replace(/;.*/, '')],
  ['// merged', (raw) => raw.replace(/\/{2,}/g, '/')],
  [DECODED_TWICE, decodeOnceMore],
];

function decodeOnceMore(raw: string): string {
  return raw.replace(/(?:%25[0-9a-f]{2})+/gi, (run) => {
    // Invalid UTF-8 becomes U+FFFD, as it does in lenient decoders.
    const text = Buffer.from(run.replaceAll('%25', ''), 'hex').toString();
    return text.replace(/[^a-zA-Z0-9]+/g, percentEncode);
  });
}

function spellingsOf(raw: string): PathInspection {
  const forms = new Map<string, readonly string[]>([[raw, NO_CHANGES]]);
  const spellings = new Map<string, Spelling>();
  // The loop also visits the entries that it adds, until no rewrite gives a new form.
  for (const [form, changes] of forms) {
    const reason = form === raw ? undefined : findDecodedDefect(form);
    if (reason) return { refused: `${reason} once read with ${changes.join(', ')}` };
    if (forms.size > MAX_FORMS || forms.size * raw.length > MAX_READ_CHARACTERS / 4)
      return { refused: 'more oddities than can be checked' };
    for (const spelling of decodings(form, changes)) {
      if (!spellings.has(spelling.path)) spellings.set(spelling.path, spelling);
    }
    for (const [change, rewrite] of REWRITES) {
      if (change === DECODED_TWICE && changes.includes(change)) continue;
      const rewritten = rewrite(form);
      if (!forms.has(rewritten)) forms.set(rewritten, [...new Set([...changes, change])]);
    }
  }
  return { spellings: [...spellings.values()] };
}

// `%`, `?` and `#` are left out: they cannot be sent raw, so a router has no second spelling for them.
const PUNCTUATION = /%(2[1246-9a-f]|3[a-e]|40|5[b-f]|60|7[b-e])/gi;
// The characters that `decodeURI` leaves escaped, as do routers that use it, such as Fastify's and Hono's.
const RESERVED = /%(2[46bcf]|3[abd]|40)/gi;

function decodings(form: string, changes: readonly string[]): Spelling[] {
  const leaveEscaped = (escapes: RegExp, change: string): Spelling => ({
    path: decodePath(form.replace(escapes, '%25$1')),
    changes: [...changes, change],
    keepsEscapes: true,
  });
  const decoded = { path: decodePath(form), changes, keepsEscapes: false };
  if (!form.includes('%')) return [decoded];
  return [
    decoded,
    leaveEscaped(PUNCTUATION, 'punctuation left escaped'),
    leaveEscaped(RESERVED, 'reserved characters left escaped'),
  ];
}
