import type { SamlConfig as LibraryOptions } from '@node-saml/node-saml';
import type { EndpointResponse } from '../../contracts/decision.js';
import type { MechanismContext, RunningMechanism, ServeEndpoint } from '../../contracts/mechanism.js';
import { textField } from '../../http/body.js';
import { headerEdit } from '../../http/response-headers.js';
import { badBody, readFields } from '../../pipeline/body-fields.js';
import { TEXTS } from '../../policy/page-texts.js';
import { parseCertificate } from '../../policy/schema/builders.js';
import { parseDuration } from '../../policy/values.js';
import { fromStored, toStored } from '../../session/stored-records.js';
import { importPeer } from '../../util/import-module.js';
import { oldPackageError } from '../../util/old-package.js';
import { digestOf, newSecret } from '../../util/secrets.js';
import type { BrowserLoginState } from '../browser/login-state.js';
import { seeOther } from '../browser/responses.js';
import { parsePrivateKey } from '../shared/signing-keys.js';
import { startSignOn } from '../sign-on/flow.js';
import { LoginFailedError, requireIdentity, type SignOnProtocol, type VerifiedLogin } from '../sign-on/protocol.js';
import { pathsOf } from '../sign-on/schema.js';
import { children, parseXml, textOf, type XmlElement } from '../sign-on/xml.js';
import { loginFactsOf, requestOptionsOf } from './authn-context.js';
import { identityProviderLoader } from './provider-metadata.js';
import { ResponseValidator } from './response-validator.js';
import { metadataPathOf, type SamlConfig } from './schema.js';

type Library = typeof import('@node-saml/node-saml');

/**
 * The identity from a valid assertion. It is stored between the provider's POST, which carries no cookies, and the
 * browser's next GET, which does. See docs/reference/store-format.md.
 */
interface Handover extends Pick<VerifiedLogin, 'identity' | 'authentication' | 'factorClaims'> {
  readonly state: string;
}

const MAX_RESPONSE_BYTES = 256 * 1024;
const HANDOVER_MS = 60_000;
const BEARER_METHOD = 'urn:oasis:names:tc:SAML:2.0:cm:bearer';
// The claim names of ADFS come first.
const DEFAULT_CLAIM_MAPPING = {
  name: [
    'http://schemas.xmlsoap.org/ws/2005/05/identity/claims/upn',
    'nameID',
    'uid',
    'urn:oid:0.9.2342.19200300.100.1.1',
  ],
  roles: ['http://schemas.microsoft.com/ws/2008/06/identity/claims/role', 'roles'],
};

function serviceProviderOptions(
  config: SamlConfig,
  { name, basePath }: MechanismContext,
): { issuer: string; callbackUrl: string; identifierFormat: null; wantAssertionsSigned: true } {
  const site = new URL(config.baseUrl).origin + basePath;
  const issuer = config.entityId ?? site + metadataPathOf(config, name);
  return {
    issuer,
    callbackUrl: site + pathsOf(config, name).callbackPath,
    identifierFormat: null,
    wantAssertionsSigned: true,
  };
}

function keyOptions({ key }: SamlConfig): object {
  if (key === undefined) return {};
  // node-saml takes one PEM block, with no other text around it.
  const pem = parsePrivateKey(key).key.export({ type: 'pkcs8', format: 'pem' });
  return { privateKey: pem, decryptionPvk: pem, signatureAlgorithm: 'sha256', digestAlgorithm: 'sha256' };
}

/** The checks of SAML Profiles §4.1.4.3 that node-saml leaves to its caller: the recipient, and `InResponseTo`. */
function checkSubjectConfirmation(
  assertion: XmlElement | undefined,
  callbackUrl: string,
  toleranceMs: number,
): { id: string; state: string; expiresAt: number } {
  const data = children(assertion, 'Subject', 'SubjectConfirmation')
    .filter((element) => element['@Method'] === BEARER_METHOD)
    .flatMap((element) => children(element, 'SubjectConfirmationData'))
    .find((element) => element['@Recipient'] === callbackUrl);
  if (data === undefined)
    throw new LoginFailedError(
      `the assertion is not for ${callbackUrl}; register that as the assertion consumer service`,
    );
  const expiresAt = Date.parse(textOf(data, '@NotOnOrAfter') ?? '') + toleranceMs;
  if (!(expiresAt > Date.now()) || children(assertion, 'AuthnStatement').length === 0)
    throw new LoginFailedError('the assertion has expired, has no end, or states no login; check the clocks');
  const [, state] = /^_([\w-]{43,45})$/.exec(textOf(data, '@InResponseTo') ?? '') ?? [];
  if (state === undefined)
    throw new LoginFailedError(
      'the assertion answers no request of ours; a login must start at this site, not at the provider',
    );
  return { id: textOf(assertion, '@ID') ?? state, state, expiresAt };
}

/** The state that a response names, unverified. It only serves to find the page that the person had asked for. */
function claimedStateOf(response: string): string | undefined {
  return /InResponseTo="_([\w-]{43,45})"/.exec(Buffer.from(response, 'base64').toString())?.[1];
}

function samlProtocol(config: SamlConfig, { store, context }: BrowserLoginState, library: Library): SignOnProtocol {
  const provider = identityProviderLoader(config, context);
  const toleranceMs = parseDuration(config.clockTolerance ?? '60s');
  const serviceProvider = serviceProviderOptions(config, context);
  const validator = new ResponseValidator();
  context.onClose(() => validator.close());
  // The key includes the mechanism's name, so that one provider cannot complete a login started for another.
  const keyOf = (value: string): string => digestOf(`${context.name} ${value}`);
  const options = async (): Promise<LibraryOptions> => {
    const { entityId, signOnUrl, certificates } = await provider();
    return {
      ...serviceProvider,
      ...keyOptions(config),
      entryPoint: signOnUrl,
      idpIssuer: entityId,
      idpCert: certificates,
      acceptedClockSkewMs: toleranceMs,
      // ADFS signs only the assertion. It also refuses a request for password authentication from users who log in
      // through Windows.
      wantAuthnResponseSigned: false,
      disableRequestedAuthnContext: true,
      // node-saml tracks requests in one process's memory. We track them in the browser's cookie instead.
      validateInResponseTo: library.ValidateInResponseTo.never,
    };
  };
  async function acceptResponse(SAMLResponse: string, callbackUrl: string): Promise<EndpointResponse> {
    const validation = await validator.validate(await options(), SAMLResponse);
    if ('reason' in validation) {
      const reason = validation.reason.slice(0, 200);
      if (validation.isStatusError) throw new LoginFailedError(reason, TEXTS.loginCancelled);
      throw new LoginFailedError(
        `${reason}; check that the provider signs assertions with a certificate in its metadata, for the audience ${serviceProvider.issuer}`,
      );
    }
    if (validation.xml === '') throw new LoginFailedError('the response holds no login');
    const [assertion] = children(parseXml(validation.xml), 'Assertion');
    const { id, state, expiresAt } = checkSubjectConfirmation(assertion, callbackUrl, toleranceMs);
    // A transient NameID changes with each login, so it cannot name the user.
    const nameID = validation.nameIDFormat?.endsWith(':transient') ? undefined : validation.nameID;
    const identity = requireIdentity(
      { ...validation.attributes, ...(nameID && { nameID }) },
      { ...DEFAULT_CLAIM_MAPPING, ...config.claims },
    );
    if (
      !(await store.swap('assertions', keyOf(id), undefined, {
        value: 'true',
        expiresAt,
      }))
    )
      throw new LoginFailedError('the assertion has been used before', TEXTS.loginUsed);
    // Only the browser that posted the assertion learns the code, so an attacker who started the login elsewhere
    // cannot complete it.
    const code = newSecret();
    const facts = loginFactsOf(assertion, { ...validation.attributes }, config);
    await store.swap('handovers', keyOf(code), undefined, {
      value: toStored({ state, identity, ...facts } satisfies Handover),
      expiresAt: Date.now() + HANDOVER_MS,
    });
    return seeOther('an assertion', `${callbackUrl}?state=${state}&code=${code}`);
  }
  return {
    loginUrl: async (pendingLogin) =>
      new library.SAML({
        ...(await options()),
        ...requestOptionsOf(pendingLogin, config),
        generateUniqueId: () => `_${pendingLogin.state}`,
      }).getAuthorizeUrlAsync('', undefined, {}),

    /**
     * A cross-site POST carries no `SameSite=Lax` cookie, so this stores the identity and redirects to a GET, which
     * does.
     */
    async handlePost(exchange, callbackUrl) {
      const fields = await readFields(exchange, MAX_RESPONSE_BYTES);
      if ('code' in fields) return fields;
      const SAMLResponse = textField(fields, 'SAMLResponse');
      if (!SAMLResponse) return badBody('needs the field SAMLResponse');
      return acceptResponse(SAMLResponse, callbackUrl).catch((error: unknown) => {
        if (!(error instanceof LoginFailedError)) throw error;
        throw new LoginFailedError(error.message, error.detail, claimedStateOf(SAMLResponse));
      });
    },

    mayReuseSession: (login) => !requestOptionsOf(login, config).forceAuthn,

    async verifyCallback({ state }, _callbackUrl, request) {
      const handover = fromStored<Handover>(await store.take('handovers', keyOf(request.query.get('code') ?? '')));
      if (handover?.state !== state) throw new LoginFailedError('no assertion has been posted for this attempt');
      return {
        identity: handover.identity,
        authentication: handover.authentication,
        factorClaims: handover.factorClaims,
      };
    },
  };
}

export async function startSaml(config: SamlConfig, context: MechanismContext): Promise<RunningMechanism> {
  const library = await importPeer<Library>('@node-saml/node-saml', '5');
  // An export that came with 5.2. Versions before 5.1 read assertions from outside the signed XML.
  if (!('InMemoryCacheProvider' in library))
    throw oldPackageError('@node-saml/node-saml', '5.2', '5', 'may accept a response that has been forged');
  const signOn = await startSignOn(config, context, (mechanism) => samlProtocol(config, mechanism, library));
  const cert = config.cert && parseCertificate(config.cert).toString();
  const body = library.generateServiceProviderMetadata({
    ...serviceProviderOptions(config, context),
    ...keyOptions(config),
    ...(cert && { publicCerts: cert, decryptionCert: cert }),
  });
  const metadata = {
    status: 200,
    description: 'the metadata',
    headers: [headerEdit('set', 'content-type', 'application/samlmetadata+xml')],
    body,
  };
  return {
    ...signOn,
    serve: async (endpoint, exchange) =>
      endpoint.purpose === 'metadata' ? metadata : (signOn.serve as ServeEndpoint)(endpoint, exchange),
  };
}
