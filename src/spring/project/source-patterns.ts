import { cached } from '../../util/memoize.js';
import type { Place, SourceText } from '../model.js';

// Quick tests on the text of files, for decisions that are made before any code is parsed.

export const SECURITY_NAMESPACE = 'http://www.springframework.org/schema/security';
export const XML_COMMENT = /<!--[\s\S]*?(?:-->|$)/g;

const STRING_OR_COMMENT = /"""[\s\S]*?"""|"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'|(\/\/.*|\/\*[\s\S]*?(?:\*\/|$))/g;
const CHAIN_IN_CODE =
  /\b(?:(?:WebSecurity|ResourceServer)ConfigurerAdapter\s*[({i]|Security(?:Web)?FilterChain\s+\w+\s*\(|:\s*Security(?:Web)?FilterChain\b|new FilterChainProxy\b)/;
const CHAIN_IN_XML = /<(?:[\w-]+:)?(?:http|filter-chain)[\s/>]/;

export function isCode(path: string): boolean {
  return path.endsWith('.java') || path.endsWith('.kt');
}

/** Java, Kotlin or Groovy without its comments, and with the same lines. */
export function withoutComments(text: string): string {
  return text.replace(STRING_OR_COMMENT, (whole, comment?: string) => comment?.replace(/.+/g, ' ') ?? whole);
}

export function occursInCode(pattern: RegExp, text: string): boolean {
  return pattern.test(text) && pattern.test(withoutComments(text));
}

type Occurrence = { readonly place: Place; readonly text: string };
const occurrences = new WeakMap<readonly SourceText[], Map<RegExp, Occurrence[]>>();

/** The pattern's first occurrence outside comments. */
export function findInCode(code: readonly SourceText[], pattern: RegExp): Occurrence | undefined {
  const known = occurrences.get(code) ?? new Map<RegExp, Occurrence[]>();
  occurrences.set(code, known);
  return cached(known, pattern, () =>
    code.flatMap(({ file, text }) => {
      const found = pattern.test(text) && pattern.exec(withoutComments(text));
      return found
        ? { place: { file, line: found.input.slice(0, found.index).split('\n').length }, text: found[0] }
        : [];
    }),
  )[0];
}

export function definesChain(path: string, text: string): boolean {
  if (isCode(path)) return text.includes('org.springframework.security') && occursInCode(CHAIN_IN_CODE, text);
  return text.includes(SECURITY_NAMESPACE) && CHAIN_IN_XML.test(text.replace(XML_COMMENT, ''));
}
