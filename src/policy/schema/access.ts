import * as z from 'zod';
import type { Params } from '../../match/path-pattern.js';
import type { RequestInfo } from '../../match/request.js';
import { type OneOrMany, toArray } from '../../util/one-or-many.js';
import { ParseError } from '../../util/parse-error.js';
import { type Expression, parseExpression, type Variable } from '../expression.js';
import type { Principal } from '../principal.js';
import {
  addressRange,
  fn,
  lifespan,
  notEmpty,
  oneOrManyNonEmpty,
  strictObject,
  text,
  withCheck,
  withoutUndefined,
} from './builders.js';

const KEYWORDS = [
  'permitAll',
  'denyAll',
  'authenticated',
  'fullyAuthenticated',
  'anonymousOnly',
  'client',
  'route',
] as const;

/** An access that is one word. `Access` explains each. */
export type AccessKeyword = (typeof KEYWORDS)[number];

/** The argument of an access function. */
export interface AccessContext {
  /** The caller, who may be anonymous. */
  readonly principal: Principal;
  /** The request that is being decided. */
  readonly request: RequestInfo;
  /** The captures of the rule's pattern. In `allow(...)`, the route's parameters. */
  readonly params: Params;
  /** Only in `allow(...)`: the request body, if the application has parsed it by then. */
  readonly body?: unknown;
  /** Only in `secured(...)`: the arguments of the call. */
  readonly args?: readonly unknown[] | undefined;
}

/** Admits the caller by returning exactly `true`. It is called for anonymous callers too. A throw gives a 500. */
export type AccessFunction = (context: AccessContext) => boolean | Promise<boolean>;

/** Conditions on a caller or request. Every key that is given must hold. */
export interface AccessObject<MechanismName extends string = string> {
  /** The caller has this role. No `ROLE_` prefix is added. For several roles, use `anyRole` or `all`. */
  readonly role?: string;
  /** The caller has at least one of these roles. */
  readonly anyRole?: OneOrMany<string>;
  /** The caller has this authority. */
  readonly authority?: string;
  /** The caller has at least one of these authorities. */
  readonly anyAuthority?: OneOrMany<string>;
  /** The caller has this OAuth scope. */
  readonly scope?: string;
  /** The caller has at least one of these OAuth scopes. */
  readonly anyScope?: OneOrMany<string>;
  /** One of the mechanisms with these names accepted the caller. */
  readonly via?: OneOrMany<MechanismName>;
  /** With 2, the caller logged in with two factors, such as a password and a code. */
  readonly factors?: 1 | 2;
  /** The caller logged in no longer ago than this, such as `15m`. */
  readonly loggedInWithin?: string;
  /** The client's address is one of these addresses or CIDR ranges. By itself, this needs no login. */
  readonly ip?: OneOrMany<string>;
  /** This CEL expression over `principal`, `params` and `request` is true, such as `params.user == principal.name`. */
  readonly when?: string;
  /** Every one of these holds. */
  readonly all?: OneOrMany<Access<MechanismName>>;
  /** At least one of these holds. They are tried in order. */
  readonly any?: OneOrMany<Access<MechanismName>>;
  /** This does not hold. A negated test of identity, such as `{ not: { role: 'BANNED' } }`, still needs a login. */
  readonly not?: Access<MechanismName>;
}

/**
 * Who is admitted: a keyword, an object of conditions such as `{ role: 'ADMIN' }`, or a function.
 *
 * - `permitAll`: everyone.
 * - `denyAll`: nobody.
 * - `authenticated`: any caller whom a mechanism has accepted.
 * - `fullyAuthenticated`: the same, but not by remember-me.
 * - `anonymousOnly`: only callers who are not logged in.
 * - `client`: a machine that acts for no user.
 * - `route`: whoever the application's route admits with `allow(...)`. Only as the whole access of a rule.
 *
 * @example
 * ```ts
 * import type { Access } from 'gatechain';
 *
 * const ownerOrAdmin: Access = { any: [{ role: 'ADMIN' }, { when: 'params.user == principal.name' }] };
 * ```
 */
export type Access<MechanismName extends string = string> =
  AccessKeyword | AccessFunction | AccessObject<MechanismName>;

function singleName(key: string, anyKey: string): z.ZodString {
  const fix = `A list could mean any or all. Write ${anyKey}: [A, B], or all: [{ ${key}: A }, { ${key}: B }].`;
  return z.string({ error: (issue) => (Array.isArray(issue.input) ? fix : undefined) }).min(1);
}

export const factorCount = z.literal([1, 2], 'Write 1 or 2. More than two factors count as two.');

const nestedAccess = z.lazy(() => withCheck(anyAccess, refuseRoute));

const accessObject = strictObject({
  role: singleName('role', 'anyRole').optional(),
  anyRole: oneOrManyNonEmpty(text).optional(),
  authority: singleName('authority', 'anyAuthority').optional(),
  anyAuthority: oneOrManyNonEmpty(text).optional(),
  scope: singleName('scope', 'anyScope').optional(),
  anyScope: oneOrManyNonEmpty(text).optional(),
  via: oneOrManyNonEmpty(text).optional(),
  factors: factorCount.optional(),
  loggedInWithin: lifespan.optional(),
  ip: oneOrManyNonEmpty(addressRange).optional(),
  when: withCheck(text, parseExpression).optional(),
  all: oneOrManyNonEmpty(nestedAccess).optional(),
  any: oneOrManyNonEmpty(nestedAccess).optional(),
  not: nestedAccess.optional(),
});

const ACCESS_FIX = `Write one of ${KEYWORDS.join(', ')}, or an object such as { role: ADMIN }.`;
const LIST_FIX = 'A list could mean any or all. Write { any: [A, B] } or { all: [A, B] } in its place.';

const anyAccess: z.ZodType<Access, Access> = z.union(
  [
    z.enum(KEYWORDS, ACCESS_FIX),
    notEmpty(withoutUndefined<AccessObject>(accessObject), 'The access', ACCESS_FIX),
    fn<AccessFunction>(),
  ],
  { error: (issue) => (Array.isArray(issue.input) ? LIST_FIX : ACCESS_FIX) },
);

function refuseRoute(value: Access): void {
  if (value !== 'route') return;
  throw new ParseError(
    '`route` can only be the whole access of a rule.',
    'Write the access itself here, such as { role: ADMIN }.',
  );
}

/** The access itself, and every access nested in it. */
export function flattenAccess(value: Access): Access[] {
  if (typeof value !== 'object' || value === null) return [value];
  return [value, ...[...toArray(value.all), ...toArray(value.any), ...toArray(value.not)].flatMap(flattenAccess)];
}

export function expressionsOf(value: Access): Expression[] {
  return flattenAccess(value).flatMap((inner) => {
    try {
      return typeof inner === 'object' && inner.when !== undefined ? [parseExpression(inner.when)] : [];
    } catch {
      // The schema reports the invalid expression.
      return [];
    }
  });
}

const AVAILABLE_ONLY_IN: Readonly<Partial<Record<Variable, string>>> = {
  body: 'allow(...), after the body parser',
  args: 'secured(...)',
};

/** The schema of an access whose expressions may also read `extraVariables`. */
function accessWith(...extraVariables: Variable[]): z.ZodType<Access, Access> {
  return withCheck(anyAccess, (value) => {
    for (const name of expressionsOf(value).flatMap(({ variables }) => [...variables])) {
      if (AVAILABLE_ONLY_IN[name] === undefined || extraVariables.includes(name)) continue;
      throw new ParseError(`\`${name}\` is not known here.`, `Test it in ${AVAILABLE_ONLY_IN[name]}.`);
    }
  });
}

export const ruleAccess = accessWith();

export function accessWithoutRoute(...extraVariables: Variable[]): z.ZodType<Access, Access> {
  return withCheck(accessWith(...extraVariables), refuseRoute);
}
