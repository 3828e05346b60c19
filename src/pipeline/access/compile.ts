import type { StepUp } from '../../contracts/mechanism.js';
import { AddressSet, requireAddress } from '../../match/address.js';
import type { AuthenticatedPrincipal } from '../../policy/principal.js';
import {
  type Access,
  type AccessContext,
  type AccessFunction,
  type AccessKeyword,
  type AccessObject,
  expressionsOf,
  flattenAccess,
} from '../../policy/schema/access.js';
import { parseDuration } from '../../policy/values.js';
import {
  andThen,
  DEFAULT_CODE_TIMEOUT_MS,
  firstDefined,
  type MaybePromise,
  raise,
  withTimeout,
} from '../../util/maybe-promise.js';
import { toArray } from '../../util/one-or-many.js';
import { describeAccess } from './describe.js';
import { isLoggedInWithin, stepUpsFor } from './step-up.js';
import { compileWhen } from './when.js';

/** What a refused caller would have needed. */
export interface MissingAccess {
  /** The requirement in words: "role ADMIN". */
  readonly needs: string;
  /** Set if a token with these scopes would be admitted. */
  readonly scopes?: readonly string[] | undefined;
  /** Set if logging in again would be enough, as for a remembered user under `fullyAuthenticated`. */
  readonly freshLogin?: boolean;
  /** The step-ups of which any one would be enough, the least demanding first. */
  readonly stepUps?: readonly StepUp[];
}

/** The checks that a dry run skips: `explain` calls no function, and the analysis evaluates no expression either. */
export type SkippedChecks = 'functions' | 'functions and expressions';

export interface AccessRequest extends AccessContext {
  readonly skippedChecks?: SkippedChecks | undefined;
  /** Tests the caller as if they had completed this step-up. */
  readonly after?: StepUp;
}

/** Returns undefined to admit the caller. */
export type AccessTest = (accessRequest: AccessRequest) => MaybePromise<MissingAccess | undefined>;

/** The result when the test cannot decide: a dry run reached a skipped check, or the rule says `access: route`. */
export const DEPENDS: MissingAccess = { needs: 'the result of a function' };

export function compileAccess(access: Access): AccessTest {
  const test = compile(access, false);
  const candidatesFor = stepUpsFor(access);
  if (candidatesFor === undefined) return test;
  return (accessRequest) =>
    andThen(test(accessRequest), (missing) => {
      if (missing === undefined || missing === DEPENDS) return missing;
      // Functions are not called again, so the step-up is offered if one of them might admit the caller afterwards.
      const skippedChecks = accessRequest.skippedChecks ?? 'functions';
      const stepUps = candidatesFor(accessRequest.principal).filter((after) => {
        const result = test({ ...accessRequest, skippedChecks, after });
        return result === undefined || result === DEPENDS;
      });
      return { ...missing, stepUps };
    });
}

/**
 * `negated` is true beneath an odd number of `not`s. A test with no result (the roles of an anonymous caller, a
 * role that an incomplete list lacks, a function that returns `undefined`) takes the value that refuses, so that `not`
 * cannot turn it into a pass.
 */
function compile(access: Access, negated: boolean): AccessTest {
  if (typeof access === 'string') return compileWord(access, negated);
  if (typeof access === 'function') return compileFunction(access, negated);
  return all(compileKeys(access, negated));
}

function compileWord(word: AccessKeyword, negated: boolean): AccessTest {
  const missing: MissingAccess = { needs: describeAccess(word), freshLogin: word === 'fullyAuthenticated' };
  switch (word) {
    case 'permitAll':
      return () => undefined;
    case 'denyAll':
      return () => missing;
    case 'route':
      return () => DEPENDS;
    case 'anonymousOnly':
      return ({ principal }) => (principal.anonymous ? undefined : missing);
    case 'authenticated':
      return identityTest(() => true, missing, negated);
    case 'fullyAuthenticated':
      return identityTest(({ remembered }, after) => !remembered || after !== undefined, missing, negated);
    case 'client':
      return identityTest(({ kind }) => kind === 'client', missing, negated);
  }
}

function identityTest(
  holds: (principal: AuthenticatedPrincipal, after: StepUp | undefined) => boolean,
  missing: MissingAccess,
  negated: boolean,
): AccessTest {
  return ({ principal, after }) => ((principal.anonymous ? negated : holds(principal, after)) ? undefined : missing);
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
    const wanted = [...toArray(access[key])];
    const missing = { needs: needs(key), scopes: list === 'scopes' ? wanted : undefined };
    const holds = (principal: AuthenticatedPrincipal): boolean =>
      wanted.some((name) => principal[list].includes(name)) ||
      (negated && principal.incomplete?.fields.includes(list) === true);
    tests.push(identityTest(holds, missing, negated));
  }
  if (access.via !== undefined) {
    const mechanisms = [...toArray(access.via)];
    tests.push(identityTest(({ via }) => mechanisms.includes(via), { needs: needs('via') }, negated));
  }
  const { factors } = access;
  if (factors !== undefined) {
    const holds = ({ authentication }: AuthenticatedPrincipal, after?: StepUp): boolean =>
      factors === 1 || authentication?.factors === 2 || after?.twoFactors === true;
    tests.push(identityTest(holds, { needs: needs('factors') }, negated));
  }
  if (access.loggedInWithin !== undefined) {
    const limitMs = parseDuration(access.loggedInWithin);
    const holds = (principal: AuthenticatedPrincipal, after?: StepUp): boolean =>
      isLoggedInWithin(principal, limitMs) || (after?.maxAgeMs !== undefined && after.maxAgeMs <= limitMs);
    tests.push(identityTest(holds, { needs: needs('loggedInWithin') }, negated));
  }
  if (access.ip !== undefined) {
    const addresses = new AddressSet(toArray(access.ip));
    const missing = { needs: needs('ip') };
    tests.push(({ request }) => (addresses.has(requireAddress(request.ip)) ? undefined : missing));
  }
  if (access.when !== undefined) tests.push(compileExpression(access.when, { needs: needs('when') }, negated));
  const nested = (key: 'all' | 'any'): AccessTest[] => toArray(access[key]).map((part) => compile(part, negated));
  tests.push(...nested('all'));
  if (access.any !== undefined) tests.push(any(nested('any'), needs('any')));
  if (access.not !== undefined) tests.push(not(compile(access.not, !negated), { needs: needs('not') }));
  return tests;
}

function runTest(test: AccessTest, accessRequest: AccessRequest): MaybePromise<MissingAccess | undefined> {
  return test(accessRequest);
}

function all(tests: readonly AccessTest[]): AccessTest {
  return tests.length === 1 ? (tests[0] as AccessTest) : (accessRequest) => firstDefined(tests, runTest, accessRequest);
}

function any(tests: readonly AccessTest[], needs: string): AccessTest {
  const testFrom = (
    index: number,
    accessRequest: AccessRequest,
    missingSoFar: MissingAccess,
  ): MaybePromise<MissingAccess | undefined> => {
    const test = tests[index];
    if (test === undefined) return missingSoFar;
    return andThen(test(accessRequest), (missing) => {
      if (missing === undefined || missing === DEPENDS) return missing;
      const freshLogin = missingSoFar.freshLogin === true || missing.freshLogin === true;
      return testFrom(index + 1, accessRequest, { needs, scopes: missingSoFar.scopes ?? missing.scopes, freshLogin });
    });
  };
  return (accessRequest) => testFrom(0, accessRequest, { needs });
}

function not(test: AccessTest, missing: MissingAccess): AccessTest {
  const invert = (inner: MissingAccess | undefined): MissingAccess | undefined => {
    if (inner === DEPENDS) return inner;
    return inner === undefined ? missing : undefined;
  };
  return (accessRequest) => andThen(test(accessRequest), invert);
}

function resultInterpreter(missing: MissingAccess, negated: boolean): (result: unknown) => MissingAccess | undefined {
  return (result) => ((typeof result === 'boolean' ? result : negated) ? undefined : missing);
}

/** The fields and claims of a principal whose values after a step-up are not known before it. */
const CHANGED_BY_STEP_UP = /\b(authentication|remembered|amr|acr|auth_time)\b/;

function compileExpression(source: string, missing: MissingAccess, negated: boolean): AccessTest {
  const [evaluate, interpret] = [compileWhen(source), resultInterpreter(missing, negated)];
  const readsLogin = CHANGED_BY_STEP_UP.test(source);
  return (accessRequest) =>
    accessRequest.skippedChecks === 'functions and expressions' || (readsLogin && accessRequest.after)
      ? DEPENDS
      : interpret(evaluate(accessRequest));
}

function compileFunction(decide: AccessFunction, negated: boolean): AccessTest {
  const interpret = resultInterpreter({ needs: describeAccess(decide) }, negated);
  return ({ skippedChecks, ...context }) =>
    skippedChecks ? DEPENDS : andThen(withTimeout(decide(context), DEFAULT_CODE_TIMEOUT_MS, raise), interpret);
}

/** Whether the result can depend on the path parameters that the rule's pattern captured. */
export function readsParams(access: Access): boolean {
  return (
    flattenAccess(access).some((part) => typeof part === 'function') ||
    expressionsOf(access).some(({ variables }) => variables.has('params'))
  );
}
