import { AddressSet, knownAddress } from '../../match/address.js';
import type { AuthenticatedPrincipal } from '../../policy/principal.js';
import {
  type Access,
  type AccessContext,
  type AccessFunction,
  type AccessObject,
  type AccessWord,
  expressionsOf,
  partsOf,
} from '../../policy/schema/access.js';
import {
  andThen,
  DEFAULT_CODE_TIMEOUT_MS,
  type Eventually,
  firstAnswer,
  raise,
  withDeadline,
} from '../../util/maybe-promise.js';
import { many } from '../../util/one-or-many.js';
import { describeAccess } from './describe.js';
import { compileWhen } from './when.js';

/** What a refused caller would have needed. */
export interface Lack {
  readonly needs: string;
  /** Set when a token with these scopes would do. */
  readonly scopes?: readonly string[] | undefined;
  /** Set when logging in afresh would do. */
  readonly freshLogin?: boolean;
}

/** What a dry run leaves unasked: `explain` calls no function, and the analysis evaluates no expression either. */
export type Unasked = 'functions' | 'functions and expressions';

export interface Applicant extends AccessContext {
  readonly unasked?: Unasked | undefined;
}

/** Undefined admits. */
export type AccessTest = (applicant: Applicant) => Eventually<Lack | undefined>;

/** The answer in a dry run that has come to a function, and that of a rule which leaves it to the route. */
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
    case 'route':
      return () => DEPENDS;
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
  if (access.when !== undefined) tests.push(compileExpression(access.when, { needs: needs('when') }, negated));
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

function judgeAnswer(lack: Lack, negated: boolean): (answer: unknown) => Lack | undefined {
  return (answer) => ((typeof answer === 'boolean' ? answer : negated) ? undefined : lack);
}

function compileExpression(source: string, lack: Lack, negated: boolean): AccessTest {
  const [evaluate, judge] = [compileWhen(source), judgeAnswer(lack, negated)];
  return (applicant) => (applicant.unasked === 'functions and expressions' ? DEPENDS : judge(evaluate(applicant)));
}

function compileFunction(decide: AccessFunction, negated: boolean): AccessTest {
  const judge = judgeAnswer({ needs: describeAccess(decide) }, negated);
  return ({ unasked, ...context }) =>
    unasked ? DEPENDS : andThen(withDeadline(decide(context), DEFAULT_CODE_TIMEOUT_MS, raise), judge);
}

/** Whether the answer can depend on what a pattern captured. */
export function readsParams(access: Access): boolean {
  return (
    partsOf(access).some((part) => typeof part === 'function') ||
    expressionsOf(access).some(({ reads }) => reads.has('params'))
  );
}
