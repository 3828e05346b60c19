import * as z from 'zod';
import type { OneOrMany } from '../match/one-or-many.js';
import type { Params } from '../match/path-matcher.js';
import type { RequestInfo } from '../match/request.js';
import type { Principal } from './principal.js';
import { addressRange, exact, fn, notEmpty, oneOrMore, strict, text } from './schema-parts.js';

const WORDS = ['permitAll', 'denyAll', 'authenticated', 'fullyAuthenticated', 'anonymousOnly', 'client'] as const;

export type AccessWord = (typeof WORDS)[number];

export interface AccessContext {
  readonly principal: Principal;
  readonly request: RequestInfo;
  /** What the rule's pattern captured. */
  readonly params: Params;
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
  readonly all?: OneOrMany<Access<MechanismName>>;
  readonly any?: OneOrMany<Access<MechanismName>>;
  readonly not?: Access<MechanismName>;
}

export type Access<MechanismName extends string = string> = AccessWord | AccessFunction | AccessObject<MechanismName>;

function single(key: string, anyKey: string): z.ZodString {
  const fix = `A list could mean any or all. Write ${anyKey}: [A, B], or all: [{ ${key}: A }, { ${key}: B }].`;
  return z.string({ error: (issue) => (Array.isArray(issue.input) ? fix : undefined) }).min(1);
}

const nested = z.lazy(() => access);

const accessObject = strict({
  role: single('role', 'anyRole').optional(),
  anyRole: oneOrMore(text).optional(),
  authority: single('authority', 'anyAuthority').optional(),
  anyAuthority: oneOrMore(text).optional(),
  scope: single('scope', 'anyScope').optional(),
  anyScope: oneOrMore(text).optional(),
  via: oneOrMore(text).optional(),
  ip: oneOrMore(addressRange).optional(),
  all: oneOrMore(nested).optional(),
  any: oneOrMore(nested).optional(),
  not: nested.optional(),
});

const FIX = `Write one of ${WORDS.join(', ')}, or an object such as { role: ADMIN }.`;

export const access: z.ZodType<Access, Access> = z.union(
  [z.enum(WORDS, FIX), notEmpty(exact<AccessObject>(accessObject), 'The access', FIX), fn<AccessFunction>()],
  FIX,
);
