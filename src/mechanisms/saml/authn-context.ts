import type { SamlConfig as LibraryOptions } from '@node-saml/node-saml';
import type { Claims } from '../../policy/claim-path.js';
import { toArray } from '../../util/one-or-many.js';
import { authenticationIn, describeFactorClaims, MICROSOFT_MFA, secondsOfDateTime } from '../shared/login-claims.js';
import type { LoginRequest } from '../sign-on/pending-logins.js';
import type { VerifiedLogin } from '../sign-on/protocol.js';
import { children, textOf, type XmlElement } from '../sign-on/xml.js';
import type { SamlConfig } from './schema.js';

/** Entra and ADFS list the methods in this attribute, and may give the class of a password even after a second factor. */
const METHODS_ATTRIBUTE = 'http://schemas.microsoft.com/claims/authnmethodsreferences';

const METHOD_NAMES: ReadonlyMap<unknown, string> = new Map([
  ['urn:oasis:names:tc:SAML:2.0:ac:classes:Password', 'pwd'],
  ['urn:oasis:names:tc:SAML:2.0:ac:classes:PasswordProtectedTransport', 'pwd'],
  ['http://schemas.microsoft.com/ws/2008/06/identity/authenticationmethod/password', 'pwd'],
  [MICROSOFT_MFA, 'mfa'],
]);

/** What a verified assertion's first `AuthnStatement` says about the login (SAML Core §2.7.2). */
export function loginFactsOf(
  assertion: XmlElement | undefined,
  attributes: Claims,
  config: SamlConfig,
): Pick<VerifiedLogin, 'authentication' | 'factorClaims'> {
  const [statement] = children(assertion, 'AuthnStatement');
  const acr = textOf(children(statement, 'AuthnContext', 'AuthnContextClassRef')[0]);
  const amr = [acr, ...toArray(attributes[METHODS_ATTRIBUTE])].flatMap((uri) => METHOD_NAMES.get(uri) ?? []);
  const claims = { acr, amr, auth_time: secondsOfDateTime(textOf(statement, '@AuthnInstant')) };
  return { authentication: authenticationIn(claims, config), factorClaims: describeFactorClaims(claims, config) };
}

/** The options for `ForceAuthn` and `RequestedAuthnContext` (SAML Core §3.4.1). SAML has nothing like `max_age`. */
export function requestOptionsOf(
  { stepUp, forcesLogin, wantsOtherAccount }: LoginRequest,
  config: SamlConfig,
): Partial<LibraryOptions> {
  const authnContext = stepUp?.twoFactors ? [...toArray(config.twoFactorAcr)] : [];
  // Without a class to ask for, only a new login gives the provider a reason to ask for a factor.
  const needsLogin = stepUp !== undefined && (stepUp.maxAgeMs !== undefined || authnContext.length === 0);
  return {
    forceAuthn: needsLogin || forcesLogin === true || wantsOtherAccount === true,
    ...(authnContext.length > 0 && { disableRequestedAuthnContext: false, authnContext, racComparison: 'exact' }),
  };
}
