import { type Claims, claimAt } from './claim-path.js';

/** For each claim that holds an address, the claims with which providers say whether its owner has proved it. */
export const VERIFICATION_CLAIMS: readonly (readonly [string, readonly string[]])[] = [
  // OpenID Connect Core §5.1, Google's older user info, Entra ("email domain owner verified"), and Discord.
  ['email', ['email_verified', 'verified_email', 'xms_edov', 'verified']],
  ['phone_number', ['phone_number_verified']],
];

/** Apple, Cognito and SAML attributes give the flag as text. */
export function isFalse(flag: unknown): boolean {
  return flag === false || flag === 0 || (typeof flag === 'string' && /^(false|0)$/i.test(flag));
}

/**
 * The flag that marks the value at this path as an unverified address, if one does. Anyone can type another's address
 * into their own profile, and providers copy it into claims such as `preferred_username`. `sub` is the provider's own.
 */
export function unverifiedBy(claims: Claims, path: string, value: string): string | undefined {
  if (path === 'sub') return undefined;
  for (const [claim, flags] of VERIFICATION_CLAIMS) {
    const address = claims[claim];
    const isCopy = typeof address === 'string' && address.toLowerCase() === value.toLowerCase();
    // A nested or namespaced address, such as `user.email`, may have its flag beside it.
    const prefix = path.endsWith(claim) ? path.slice(0, -claim.length) : undefined;
    const candidates = [
      ...(prefix === undefined ? [] : flags.map((flag) => prefix + flag)),
      ...(isCopy || (prefix !== undefined && address === undefined) ? flags : []),
    ];
    const found = candidates.find((flag) => isFalse(claimAt(claims, flag)));
    if (found !== undefined) return found;
  }
  return undefined;
}
