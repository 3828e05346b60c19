import * as z from 'zod';
import type { MechanismTraits } from '../../contracts/mechanism.js';
import { isLoggedInWithin } from '../../pipeline/access/step-up.js';
import type { Claims } from '../../policy/claim-path.js';
import type { Authentication } from '../../policy/principal.js';
import { oneOrManyNonEmpty, withCheck } from '../../policy/schema/builders.js';
import { type OneOrMany, toArray } from '../../util/one-or-many.js';
import { ParseError } from '../../util/parse-error.js';

// The claims that say how and when a user logged in: `amr`, `acr` and `auth_time` (OpenID Connect Core §2).

/** What ADFS, and Entra with SAML, send in place of `mfa`. */
export const MICROSOFT_MFA = 'http://schemas.microsoft.com/claims/multipleauthn';

/** RFC 8176 §2: what a user knows, has and is. Entra's `rsa` is left out, since a joined device gives it by itself. */
const FACTOR_KINDS: readonly (readonly string[])[] = [
  ['pwd', 'pin', 'kba'],
  ['otp', 'hwk', 'swk', 'sc', 'sms', 'tel'],
  ['fpt', 'face', 'iris', 'retina', 'vbm'],
];

const MAX_LOGGED_LENGTH = 200;

const acrValue = withCheck(z.string('Write the value in quotes, as in "2".'), (value) => {
  if (!/^[!#-[\]-~]+$/.test(value))
    throw new ParseError(
      `"${value}" cannot be an acr value.`,
      'List each value by itself, in ASCII without blanks or quotes.',
    );
});

/** The `twoFactorAcr` policy key: the provider's `acr` values that stand for two factors. */
export const twoFactorAcr = oneOrManyNonEmpty(acrValue).optional();

export interface LoginClaimConfig {
  readonly twoFactorAcr?: OneOrMany<string> | undefined;
  readonly kind?: 'user' | 'client' | undefined;
}

/** The traits of a mechanism that reads these claims. A client has no login. */
export function loginClaimTraits(
  config: LoginClaimConfig,
): Pick<MechanismTraits, 'provesTwoFactors' | 'provesLoginTime' | 'acrValues'> {
  const hasUsers = config.kind !== 'client';
  return { provesTwoFactors: hasUsers, provesLoginTime: hasUsers, acrValues: toArray(config.twoFactorAcr) };
}

function showTwoFactors(methods: readonly string[]): boolean {
  if (methods.includes('mfa') || methods.includes(MICROSOFT_MFA)) return true;
  return FACTOR_KINDS.filter((kind) => kind.some((method) => methods.includes(method))).length >= 2;
}

/** What verified claims say about the login. A malformed claim counts as missing. */
export function authenticationIn(
  { amr, acr, auth_time: seconds }: Claims,
  config: LoginClaimConfig = {},
): Authentication | undefined {
  if (amr === undefined && acr === undefined && seconds === undefined) return undefined;
  const methods = Array.isArray(amr) ? amr.filter((method) => typeof method === 'string') : [];
  const hasTwo = showTwoFactors(methods) || toArray(config.twoFactorAcr).includes(acr as string);
  const untimed: Authentication = { methods, factors: hasTwo ? 2 : 1 };
  if (typeof seconds !== 'number' || !(seconds > 0)) return untimed;
  const authentication = { ...untimed, time: Math.round(seconds * 1000) };
  // A time in the future would become a recent login when that time comes.
  return isLoggedInWithin({ authentication }, Number.POSITIVE_INFINITY) ? authentication : untimed;
}

/** For the log of a step-up that lacks its second factor: what the policy asks for, and what the provider has sent. */
export function describeFactorClaims({ acr, amr }: Claims, config: LoginClaimConfig): string {
  const quote = (value: unknown): string => JSON.stringify(value)?.slice(0, MAX_LOGGED_LENGTH) ?? 'none';
  const asked = toArray(config.twoFactorAcr).join(' ') || undefined;
  return `the gate asked for acr ${quote(asked)}, and received acr ${quote(acr)} and amr ${quote(amr)}`;
}

/** An `xs:dateTime` in seconds since 1970. Undefined if it is malformed, or names no time zone. */
export function secondsOfDateTime(text: unknown): number | undefined {
  // Apereo CAS appends the zone's name, as in `+01:00[Europe/Paris]`.
  const [, dateTime] = /^(\d{4}-\d\d-\d\dT[\d:.]+(?:Z|[+-]\d\d:\d\d))(?:\[[^\]]+\])?$/.exec(String(text)) ?? [];
  return Date.parse(dateTime ?? '') / 1000 || undefined;
}

/** The claims for a token that the gate signs. `amr` shows two factors exactly if the caller has two. */
export function loginClaimsOf(authentication: Authentication | undefined): { amr?: string[]; auth_time?: number } {
  if (authentication === undefined) return {};
  const { methods, factors, time } = authentication;
  const amr = [...new Set(factors === 2 ? [...methods, 'mfa'] : showTwoFactors(methods) ? [] : methods)];
  return { ...(amr.length > 0 && { amr }), ...(time !== undefined && { auth_time: Math.floor(time / 1000) }) };
}
