import { percentEncode } from '../../match/characters.js';
import { PathPattern } from '../../match/path-pattern.js';
import { splitBraces } from '../../match/pattern-syntax.js';
import { quoteRegex } from '../../match/regex.js';
import { Segment } from '../../match/segment.js';
import type { PatternSyntax, SpringMatcher } from '../model.js';
import { findInCode } from '../project/source-patterns.js';
import { type Context, isXml } from './context.js';
import { ALL, allIf, and, isAll, NONE, not, or, type RequestSet } from './request-sets.js';

const SLASH_SETTER = /setUseTrailingSlashMatch\([^)]*\)/;
const SUFFIX_SETTER = /setUseSuffixPatternMatch\([^)]*\)/;

type PathMatcher = Extract<SpringMatcher, { kind: 'path' }>;

/** For each syntax, the condition under which Spring reads the pattern in it: all requests, none, or an unknown. */
export type Syntaxes = Readonly<Record<Exclude<PatternSyntax, 'default'>, RequestSet>>;

export function syntaxesOf({ syntax }: PathMatcher, { project, parts, place, isReactive }: Context): Syntaxes {
  if (syntax !== 'default' || isReactive) {
    const only = syntax === 'default' ? 'pathPattern' : syntax;
    return { ant: allIf(only === 'ant'), mvc: allIf(only === 'mvc'), pathPattern: allIf(only === 'pathPattern') };
  }
  const hasMvc = project.hasMvc === undefined ? parts.mvc(place) : allIf(project.hasMvc);
  const usesMvc = and(isXml(place) ? not(parts.before(6)) : ALL, hasMvc);
  return {
    ant: and(parts.before(7), not(usesMvc)),
    mvc: and(parts.before(7), usesMvc),
    pathPattern: not(parts.before(7)),
  };
}

/** Literal text, with the characters escaped that mean something in a policy's pattern and nothing in Spring's. */
function escapeText(text: string): string {
  return text.replace(/[%\s,|[\]()+^$#={}]|(?<=\/)(:|\.(?=\*))/gu, percentEncode);
}

export function literalPath(path: string): string {
  return escapeText(path).replace(/[*?]/g, percentEncode);
}

/** The same pattern in a policy's syntax. Throws a `ParseError` if it has none. */
function toPolicyPattern(pattern: string): PathPattern {
  const pieces = splitBraces(pattern).map((piece) => {
    if (!piece.startsWith('{')) return escapeText(piece);
    if (/^\{\*\w+\}$/.test(piece)) return piece;
    // Whatever stands before the first colon is a name, as in {js,html}.
    const [, name = '', constraint = ''] = /^\{([^:]*)(:.+)?\}$/s.exec(piece) ?? [];
    return `{${/^\w+$/.test(name) ? name : 'x'}${constraint}}`;
  });
  return new PathPattern(pieces.join(''));
}

function ignoringCase({ steps }: PathPattern): string {
  const segments = steps.map((step) => {
    if (!(step instanceof Segment)) return '**';
    const parts = step.tokens.map((token) => {
      if (token.kind === 'text') return quoteRegex(token.text);
      return token.kind === 'capture' ? `(?:${token.constraint ?? '.+'})` : token.kind === 'one' ? '.' : '.*';
    });
    return step.tokens.every(({ kind }) => kind === 'run') ? '*'.repeat(parts.length) : `{x:(?i)${parts.join('')}}`;
  });
  return `/${segments.join('/')}`;
}

/** The requests whose path a pattern takes. Throws a `ParseError` for a pattern that cannot be translated. */
export function pathsOf(matcher: PathMatcher, context: Context): RequestSet {
  const { project, parts, place } = context;
  const { ant, mvc, pathPattern } = syntaxesOf(matcher, context);
  const { pattern } = matcher;
  const doubt = (why: string): RequestSet => parts.doubt({ place, what: `the pattern ${pattern}, ${why}` });
  const withSlash = pattern.startsWith('/') ? pattern : `/${pattern}`;
  const parsed = toPolicyPattern(withSlash.replace(/\/{2,}/g, '/'));
  const { source, steps } = parsed;
  const isOpenEnded = !(steps.at(-1) instanceof Segment);
  const innerDeep = steps.slice(0, -1).findLastIndex((step) => !(step instanceof Segment));
  const takesNoSlash = isOpenEnded || source.endsWith('/');
  // An MVC matcher follows the settings of MVC's own handler mapping.
  const setting = (setter: RegExp, standard: RequestSet): RequestSet => {
    const call = mvc.length > 0 ? findInCode(project.code, setter) : undefined;
    const agrees = call?.text.endsWith('(false)')
      ? standard.length === 0
      : call?.text.endsWith('(true)') && isAll(standard);
    if (call === undefined || agrees) return standard;
    const isOn = parts.doubt({ place: call.place, what: `the effect of ${call.text} on the patterns` });
    return or(and(mvc, isOn), and(not(mvc), standard));
  };
  // Boot 2 turns suffixes off, and Framework 5.3 does for everyone.
  const takesSuffix =
    takesNoSlash || pattern.includes('.')
      ? NONE
      : setting(SUFFIX_SETTER, and(mvc, parts.before(5, project.isBoot ? 0 : 4)));
  // Before Framework 6, Ant compared the segments after a ** without looking at a trailing slash.
  const takesSlash = takesNoSlash ? NONE : setting(SLASH_SETTER, and(parts.before(6), innerDeep >= 0 ? ALL : not(ant)));
  const ignoresCase = matcher.ignoreCase === undefined ? and(parts.before(4, 1), ant) : allIf(matcher.ignoreCase);
  const spellings = or(
    source === '/**' ? ALL : [{ path: source }],
    and([{ path: `${source}/` }], takesSlash),
    and([{ path: `${source}.*` }], takesSuffix),
    ignoresCase.length > 0 && /\p{L}/u.test(source) ? and([{ path: ignoringCase(parsed) }], ignoresCase) : NONE,
  );

  const conditions: RequestSet[] = [];
  if (withSlash !== pattern) conditions.push(matchesWithoutSlash(pattern, ant, context));
  if (pattern.includes('//')) conditions.push(doubt('which has an empty segment'));
  if (pattern.includes('{*')) {
    const isParsed = or(pathPattern, and(mvc, not(parts.before(6))));
    conditions.push(or(isParsed, doubt('in which only PathPattern reads {*name} as several segments')));
  }
  if (innerDeep >= 0) {
    const usesAnt = /ant/i.test(String(project.properties.get('spring.mvc.pathmatch.matching-strategy')));
    const isRefused = or(
      and(mvc, usesAnt ? NONE : not(parts.before(6))),
      and(pathPattern, innerDeep === 0 && !isOpenEnded ? parts.before(7) : ALL),
    );
    conditions.push(or(not(isRefused), doubt('whose ** PathPattern does not allow there')));
  }
  const servletPath = project.properties.get('spring.mvc.servlet.path') ?? '/';
  if (servletPath === '/' || mvc.length === 0) return and(spellings, ...conditions);
  const belowServlet = doubt("which may leave out the servlet's path, spring.mvc.servlet.path");
  return or(
    and(spellings, ...conditions, or(not(mvc), belowServlet)),
    and([{ path: `/**${source}` }], mvc, belowServlet),
  );
}

/** Ant never adds the slash. WebFlux does from 6.2 and in patches of 5.6 to 6.1, and MVC in some setups. */
function matchesWithoutSlash(pattern: string, ant: RequestSet, { parts, place, isReactive }: Context): RequestSet {
  const doubt = parts.doubt({ place, what: `the pattern ${pattern}, to which Spring may or may not add a slash` });
  if (isReactive) return or(not(parts.before(6, 2)), and(not(parts.before(5, 6)), doubt));
  return pattern === '**' ? or(ant, doubt) : and(not(ant), doubt);
}
