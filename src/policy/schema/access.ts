import * as z from 'zod';
import type { Params } from '../../match/path-matcher.js';
import type { RequestInfo } from '../../match/request.js';
import { type OneOrMany, toArray } from '../../util/one-or-many.js';
import { ParseError } from '../../util/parse-error.js';
import { type Expression, parseExpression, type Variable } from '../expression.js';
import type { Principal } from '../principal.js';
import { addressRange, fn, notEmpty, oneOrMore, strictObject, text, withCheck, withoutUndefined } from './builders.js';

const WORDS = [
  'permitAll',
  'denyAll',
  'authenticated',
  'fullyAuthenticated',
  'anonymousOnly',
  'client',
  'route',
] as const;

export type AccessWord = (typeof WORDS)[number];

export interface AccessContext {
  readonly principal: Principal;
  readonly request: RequestInfo;
  /** What the rule's pattern captured. In a guard, the route's parameters. */
  readonly params: Params;
  /** In a guard, the body as far as it has been parsed. */
  readonly body?: unknown;
  /** In a secured function, its arguments. */
  readonly args?: readonly unknown[] | undefined;
}

/** Only `true` admits. */
export type AccessFunction = (context: AccessContext) => boolean | Promise<boolean>;

/** All the keys given must hold. */
export interface AccessObject<MechanismName extends string = string> {
  readonly role?: string;
  readonly anyRole?: OneOrMany<string>;
  readonly authority?: string;
  readonly anyAuthority?: OneOrMany<string>;
  readonly scope?: string;
  readonly anyScope?: OneOrMany<string>;
  readonly via?: OneOrMany<MechanismName>;
  readonly ip?: OneOrMany<string>;
  /** A CEL expression. */
  readonly when?: string;
  readonly all?: OneOrMany<Access<MechanismName>>;
  readonly any?: OneOrMany<Access<MechanismName>>;
  readonly not?: Access<MechanismName>;
}

export type Access<MechanismName extends string = string> = AccessWord | AccessFunction | AccessObject<MechanismName>;

function single(key: string, anyKey: string): z.ZodString {
  const fix = `A list could mean any or all. Write ${anyKey}: [A, B], or all: [{ ${key}: A }, { ${key}: B }].`;
  return z.string({ error: (issue) => (Array.isArray(issue.input) ? fix : undefined) }).min(1);
}

const nested = z.lazy(() => withCheck(anyAccess, refuseRoute));

const accessObject = strictObject({
  role: single('role', 'anyRole').optional(),
  anyRole: oneOrMore(text).optional(),
  authority: single('authority', 'anyAuthority').optional(),
  anyAuthority: oneOrMore(text).optional(),
  scope: single('scope', 'anyScope').optional(),
  anyScope: oneOrMore(text).optional(),
  via: oneOrMore(text).optional(),
  ip: oneOrMore(addressRange).optional(),
  when: withCheck(text, parseExpression).optional(),
  all: oneOrMore(nested).optional(),
  any: oneOrMore(nested).optional(),
  not: nested.optional(),
});

const FIX = `Write one of ${WORDS.join(', ')}, or an object such as { role: ADMIN }.`;

const anyAccess: z.ZodType<Access, Access> = z.union(
  [z.enum(WORDS, FIX), notEmpty(withoutUndefined<AccessObject>(accessObject), 'The access', FIX), fn<AccessFunction>()],
  FIX,
);

function refuseRoute(value: Access): void {
  if (value !== 'route') return;
  throw new ParseError('`route` can only be the whole access of a rule.', 'Write what it stands for here.');
}

/** An access, and every one that is nested in it. */
export function partsOf(value: Access): Access[] {
  if (typeof value !== 'object' || value === null) return [value];
  return [value, ...[...toArray(value.all), ...toArray(value.any), ...toArray(value.not)].flatMap(partsOf)];
}

export function expressionsOf(value: Access): Expression[] {
  return partsOf(value).flatMap((part) => {
    try {
      return typeof part === 'object' && part.when !== undefined ? [parseExpression(part.when)] : [];
    } catch {
      // It has a finding of its own.
      return [];
    }
  });
}

const KNOWN_ONLY_IN: Readonly<Partial<Record<Variable, string>>> = {
  body: 'allow(...), after the body parser',
  args: 'secured(...)',
};

/** The access of a place where expressions can read these further variables. */
function accessWith(...known: Variable[]): z.ZodType<Access, Access> {
  return withCheck(anyAccess, (value) => {
    for (const name of expressionsOf(value).flatMap(({ reads }) => [...reads])) {
      if (KNOWN_ONLY_IN[name] === undefined || known.includes(name)) continue;
      throw new ParseError(`\`${name}\` is not known here.`, `Test it in ${KNOWN_ONLY_IN[name]}.`);
    }
  });
}

export const ruleAccess = accessWith();

export function accessWithoutRoute(...known: Variable[]): z.ZodType<Access, Access> {
  return withCheck(accessWith(...known), refuseRoute);
}
