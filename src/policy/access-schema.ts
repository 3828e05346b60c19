import * as z from 'zod';
import type { OneOrMany } from '../match/one-or-many.js';
import type { Params } from '../match/path-matcher.js';
import type { RequestInfo } from '../match/request.js';
import type { Principal } from './principal.js';
import { addressRange, fn, notEmpty, oneOrMore, strict, text } from './schema-parts.js';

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

// Keys are exactly optional: `{ role: undefined }` must not admit everyone.
const accessObject = strict({
  role: single('role', 'anyRole').exactOptional(),
  anyRole: oneOrMore(text).exactOptional(),
  authority: single('authority', 'anyAuthority').exactOptional(),
  anyAuthority: oneOrMore(text).exactOptional(),
  scope: single('scope', 'anyScope').exactOptional(),
  anyScope: oneOrMore(text).exactOptional(),
  via: oneOrMore(text).exactOptional(),
  ip: oneOrMore(addressRange).exactOptional(),
  all: oneOrMore(nested).exactOptional(),
  any: oneOrMore(nested).exactOptional(),
  not: nested.exactOptional(),
});

const FIX = `Write one of ${WORDS.join(', ')}, or an object such as { role: ADMIN }.`;

export const access: z.ZodType<Access, Access> = z.union(
  [z.enum(WORDS, FIX), notEmpty(accessObject, 'The access', FIX), fn<AccessFunction>()],
  FIX,
);
