import type { MatcherObject } from '../../match/matcher.js';
import { toArray } from '../../util/one-or-many.js';

/** A set of requests, as alternatives in the policy's matcher language. */
export type RequestSet = readonly MatcherObject[];

export const ALL: RequestSet = [{}];
export const NONE: RequestSet = [];

export function isAll(set: RequestSet): boolean {
  return set.some((entry) => Object.keys(entry).length === 0);
}

export function allIf(condition: boolean): RequestSet {
  return condition ? ALL : NONE;
}

export function or(...sets: readonly RequestSet[]): RequestSet {
  return sets.some(isAll) ? ALL : sets.flat();
}

export function and(...sets: readonly RequestSet[]): RequestSet {
  return sets.reduce((left, right) => {
    // Multiplying out two long lists would make a very long one.
    const factors = left.length > 1 && right.length > 1 ? not(not(right)) : right;
    return left.flatMap((one) => factors.map((other) => intersect(one, other)));
  }, ALL);
}

export function not(set: RequestSet): RequestSet {
  if (isAll(set)) return NONE;
  return set.length === 0 ? ALL : [{ except: set }];
}

function intersect(one: MatcherObject, other: MatcherObject): MatcherObject {
  const sharesKey = Object.keys(other).some((key) => key !== 'except' && key in one);
  const except = [...toArray(one.except), ...(sharesKey ? [{ except: [other] }] : toArray(other.except))];
  return { ...(!sharesKey && other), ...one, ...(except.length > 0 && { except }) };
}

/** In Spring, unlike in a policy, GET does not take HEAD. */
export function withMethod(method: string | undefined): RequestSet {
  if (method === undefined) return ALL;
  // A pattern in the place of the method, which no request has.
  if (method.includes('/')) return NONE;
  return [method.toUpperCase() === 'GET' ? { method: 'GET', except: [{ method: 'HEAD' }] } : { method }];
}

/** Replaces each function by the answer that gives the most requests, or the fewest. */
export function withoutFunctions(
  set: RequestSet,
  bound: 'most' | 'fewest',
  known: (test: object) => boolean | undefined = () => undefined,
): RequestSet {
  return or(
    ...set.map(({ test, except, ...rest }) =>
      and(
        [rest],
        allIf(test === undefined || (known(test) ?? bound === 'most')),
        not(withoutFunctions(toArray(except) as RequestSet, bound === 'most' ? 'fewest' : 'most', known)),
      ),
    ),
  );
}
