import { toClauses } from '../../match/matcher.js';
import { PathRegex } from '../../match/path-pattern.js';
import { ParseError } from '../../util/parse-error.js';
import type { SpringMatcher } from '../model.js';
import { actuatorRequests } from './actuator.js';
import type { Context } from './context.js';
import { pathsOf } from './patterns.js';
import { ALL, and, NONE, not, or, type RequestSet, withMethod } from './request-sets.js';
import { describeMatcher } from './wording.js';

/** Java's syntax that RE2 accepts with another meaning: classes within classes, and their intersection. */
const JAVA_ONLY_REGEX = /\[(?:\\.|[^\]\\])*(?:\[|&&)/;
const LITERAL_THEN_ANYTHING = /^\^?(?:[\w/-]|\\[./-])*\.\*\$?$/;

/** The requests that a matcher takes. One that cannot be translated is unread. */
export function requestsOf(matcher: SpringMatcher, context: Context): RequestSet {
  try {
    const requests = translate(matcher, context);
    toClauses(requests);
    return requests;
  } catch (error) {
    if (!(error instanceof ParseError)) throw error;
    const what = `the matcher ${describeMatcher(matcher)}, whose syntax is not supported`;
    return context.parts.requests({ place: context.place, what });
  }
}

function translate(matcher: SpringMatcher, context: Context): RequestSet {
  const { parts } = context;
  switch (matcher.kind) {
    case 'any':
      return ALL;
    case 'path':
      return and(pathsOf(matcher, context), withMethod(matcher.method));
    case 'regex':
      return and(regexRequests(matcher, context), withMethod(matcher.method));
    case 'method':
      return withMethod(matcher.method);
    case 'header':
      if (matcher.value?.includes('*')) throw new ParseError('A policy reads * as a wildcard.', '');
      return [{ header: { [matcher.name]: matcher.value ?? true } }];
    case 'ip':
      return [{ ip: matcher.range }];
    case 'dispatch':
      return matcher.types.includes('REQUEST') ? withMethod(matcher.method) : NONE;
    case 'actuator':
      return actuatorRequests(matcher, context);
    case 'or':
      return or(...matcher.parts.map((part) => requestsOf(part, context)));
    case 'and':
      return and(...matcher.parts.map((part) => requestsOf(part, context)));
    case 'not':
      return not(requestsOf(matcher.part, context));
    case 'unread':
      return parts.requests(matcher.unread);
  }
}

/** Spring matches the path and the query as one text, and a policy's regex sees only the path. */
function regexRequests(
  { pattern: written, ignoreCase }: Extract<SpringMatcher, { kind: 'regex' }>,
  { parts }: Context,
): RequestSet {
  // The whole text must match anyway, so Java's anchors at the two ends say nothing.
  const pattern = written.replace(/^\\A|(?<!\\)\\[Zz]$/g, '');
  if (JAVA_ONLY_REGEX.test(pattern)) throw new ParseError('RE2 reads this class differently.', '');
  const source = ignoreCase ? `(?i)${pattern}` : pattern;
  const { regex, enclosingPattern } = new PathRegex(source);
  if (LITERAL_THEN_ANYTHING.test(pattern)) return [{ regex: source }];
  const withQuery = parts.byQuery(
    `regex ${source}`,
    (path, query) => query !== undefined && regex.matches(`${path}?${query}`, false),
  );
  return or(and([{ regex: source }], parts.withoutQuery()), and([{ path: enclosingPattern.source }], withQuery));
}

/** The matcher's patterns one by one, each with the conditions that it is under. */
export function alternativesOf(matcher: SpringMatcher): SpringMatcher[] {
  if (matcher.kind === 'or') return matcher.parts.flatMap(alternativesOf);
  const { known, conditions } = splitConditions(matcher);
  if (known.kind !== 'or') return [matcher];
  return alternativesOf(known).map((part) => ({ kind: 'and', parts: [part, ...conditions] }));
}

/** Separates a matcher from the unread conditions that it is under. */
export function splitConditions(matcher: SpringMatcher): { known: SpringMatcher; conditions: SpringMatcher[] } {
  const isCondition = (part: SpringMatcher): boolean => (part.kind === 'not' ? part.part : part).kind === 'unread';
  const [only, ...others] = matcher.kind === 'and' ? matcher.parts.filter((part) => !isCondition(part)) : [];
  if (matcher.kind !== 'and' || only === undefined || others.length > 0) return { known: matcher, conditions: [] };
  const { known, conditions } = splitConditions(only);
  return { known, conditions: [...conditions, ...matcher.parts.filter(isCondition)] };
}

/** Whether it tells requests from forwards and errors, which the policy does not have. */
export function testsDispatch(matcher: SpringMatcher): boolean {
  if (matcher.kind === 'not') return testsDispatch(matcher.part);
  return 'parts' in matcher ? matcher.parts.some(testsDispatch) : matcher.kind === 'dispatch';
}
