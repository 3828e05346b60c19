import { AddressSet, knownAddress } from '../match/address.js';
import { many } from '../match/one-or-many.js';
import type { Params } from '../match/path-matcher.js';
import type { RequestInfo } from '../match/request.js';
import type { Access, AccessFunction, AccessObject, AccessWord } from '../policy/access-schema.js';
import type { AuthenticatedPrincipal, Principal } from '../policy/principal.js';
import { describeAccess } from './describe-access.js';
import { andThen, DEFAULT_CODE_TIMEOUT_MS, type Eventually, firstAnswer, raise, withDeadline } from './eventually.js';

/** What a refused caller would have needed. */
export interface Lack {
  readonly needs: string;
  /** Set when a token with these scopes would do. */
  readonly scopes?: readonly string[] | undefined;
  /** Set when logging in afresh would do. */
  readonly freshLogin?: boolean;
}

export interface Applicant {
  readonly principal: Principal;
  readonly request: RequestInfo;
  readonly params: Params;
  /** Set by `explain`, which calls no access function. */
  readonly dry: boolean;
}

/** Undefined admits. */
export type AccessTest = (applicant: Applicant) => Eventually<Lack | undefined>;

/** The answer in a dry run that has come to a function. */
export const DEPENDS: Lack = { needs: 'the word of a function' };

/**
 * `negated` is true beneath an odd number of `not`s. A question without an answer (the roles of the anonymous,
 * a function's `undefined`) takes the value that refuses, so that `not` cannot turn it into a pass.
 */
export function compileAccess(access: Access, negated = false): AccessTest {
  if (typeof access === 'string') return compileWord(access, negated);
  if (typeof access === 'function') return compileFunction(access, negated);
  return all(compileKeys(access, negated));
}

function compileWord(word: AccessWord, negated: boolean): AccessTest {
  const lack: Lack = { needs: describeAccess(word), freshLogin: word === 'fullyAuthenticated' };
  switch (word) {
    case 'permitAll':
      return () => undefined;
    case 'denyAll':
      return () => lack;
    case 'anonymousOnly':
      return ({ principal }) => (principal.anonymous ? undefined : lack);
    case 'authenticated':
      return identityTest(() => true, lack, negated);
    case 'fullyAuthenticated':
      return identityTest(({ remembered }) => !remembered, lack, negated);
    case 'client':
      return identityTest(({ kind }) => kind === 'client', lack, negated);
  }
}

function identityTest(holds: (principal: AuthenticatedPrincipal) => boolean, lack: Lack, negated: boolean): AccessTest {
  return ({ principal }) => ((principal.anonymous ? negated : holds(principal)) ? undefined : lack);
}

export const GRANT_KEYS = [
  ['role', 'roles'],
  ['anyRole', 'roles'],
  ['authority', 'authorities'],
  ['anyAuthority', 'authorities'],
  ['scope', 'scopes'],
  ['anyScope', 'scopes'],
] as const;

/** The keys that may call a function come last, so that a caller who lacks a role costs no call. */
function compileKeys(access: AccessObject, negated: boolean): AccessTest[] {
  const tests: AccessTest[] = [];
  const needs = (key: keyof AccessObject): string => describeAccess({ [key]: access[key] });
  for (const [key, list] of GRANT_KEYS) {
    if (access[key] === undefined) continue;
    const wanted = [...many(access[key])];
    const lack = { needs: needs(key), scopes: list === 'scopes' ? wanted : undefined };
    tests.push(identityTest((principal) => wanted.some((name) => principal[list].includes(name)), lack, negated));
  }
  if (access.via !== undefined) {
    const mechanisms = [...many(access.via)];
    tests.push(identityTest(({ via }) => mechanisms.includes(via), { needs: needs('via') }, negated));
  }
  if (access.ip !== undefined) {
    const addresses = new AddressSet(many(access.ip));
    const lack = { needs: needs('ip') };
    tests.push(({ request }) => (addresses.has(knownAddress(request.ip)) ? undefined : lack));
  }
  const nested = (key: 'all' | 'any'): AccessTest[] => many(access[key]).map((part) => compileAccess(part, negated));
  tests.push(...nested('all'));
  if (access.any !== undefined) tests.push(any(nested('any'), needs('any')));
  if (access.not !== undefined) tests.push(not(compileAccess(access.not, !negated), { needs: needs('not') }));
  return tests;
}

function ask(test: AccessTest, applicant: Applicant): Eventually<Lack | undefined> {
  return test(applicant);
}

function all(tests: readonly AccessTest[]): AccessTest {
  return tests.length === 1 ? (tests[0] as AccessTest) : (applicant) => firstAnswer(tests, ask, applicant);
}

function any(tests: readonly AccessTest[], needs: string): AccessTest {
  const from = (index: number, applicant: Applicant, sofar: Lack): Eventually<Lack | undefined> => {
    const test = tests[index];
    if (test === undefined) return sofar;
    return andThen(test(applicant), (lack) => {
      if (lack === undefined || lack === DEPENDS) return lack;
      const freshLogin = sofar.freshLogin === true || lack.freshLogin === true;
      return from(index + 1, applicant, { needs, scopes: sofar.scopes ?? lack.scopes, freshLogin });
    });
  };
  return (applicant) => from(0, applicant, { needs });
}

function not(test: AccessTest, lack: Lack): AccessTest {
  const invert = (inner: Lack | undefined): Lack | undefined => {
    if (inner === DEPENDS) return inner;
    return inner === undefined ? lack : undefined;
  };
  return (applicant) => andThen(test(applicant), invert);
}

function compileFunction(decide: AccessFunction, negated: boolean): AccessTest {
  const lack = { needs: describeAccess(decide) };
  const judge = (answer: unknown): Lack | undefined =>
    (typeof answer === 'boolean' ? answer : negated) ? undefined : lack;
  return (applicant) => {
    if (applicant.dry) return DEPENDS;
    const { principal, request, params } = applicant;
    return andThen(withDeadline(decide({ principal, request, params }), DEFAULT_CODE_TIMEOUT_MS, raise), judge);
  };
}

/** Whether the answer can depend on what a pattern captured. */
export function readsParams(access: Access): boolean {
  if (typeof access !== 'object') return typeof access === 'function';
  return [...many(access.all), ...many(access.any), ...many(access.not)].some(readsParams);
}
