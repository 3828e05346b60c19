import type { SamlConfig as LibraryOptions } from '@node-saml/node-saml';
import type { Identity } from '../../contracts/identity.js';
import type { MechanismContext, RunningMechanism, ServeEndpoint } from '../../contracts/mechanism.js';
import { headerEdit } from '../../http/response-headers.js';
import { badBody, readFields, textField } from '../../pipeline/body-fields.js';
import { parseDuration, parsePem } from '../../policy/values.js';
import { fromStored, toStored } from '../../session/account.js';
import { importPeer } from '../../util/import-module.js';
import { digestOf, newSecret } from '../../util/secrets.js';
import { seeOther } from '../browser/responses.js';
import type { Site } from '../browser/site.js';
import { startSignOn } from '../sign-on/flow.js';
import { identityIn, LoginFailure, type Protocol } from '../sign-on/protocol.js';
import { pathsOf } from '../sign-on/schema.js';
import { children, parseXml, textOf } from '../sign-on/xml.js';
import { providerOf } from './metadata.js';
import { metadataPathOf, type SamlConfig } from './schema.js';
import { Validator } from './validator.js';

type Library = typeof import('@node-saml/node-saml');

/** What a good assertion has proved, on its way from the provider's POST to the GET that brings the cookies. */
interface Handover {
  readonly state: string;
  readonly identity: Identity;
}

const MAX_RESPONSE_BYTES = 256 * 1024;
const HANDOVER_MS = 60_000;
const BEARER = 'urn:oasis:names:tc:SAML:2.0:cm:bearer';
// ADFS's names come first.
const USUAL_CLAIMS = {
  name: [
    'http://schemas.xmlsoap.org/ws/2005/05/identity/claims/upn',
    'nameID',
    'uid',
    'urn:oid:0.9.2342.19200300.100.1.1',
  ],
  roles: ['http://schemas.microsoft.com/ws/2008/06/identity/claims/role', 'roles'],
};

function ownOptions(
  config: SamlConfig,
  name: string,
): { issuer: string; callbackUrl: string; identifierFormat: null; wantAssertionsSigned: true } {
  const { origin } = new URL(config.baseUrl);
  const issuer = config.entityId ?? origin + metadataPathOf(config, name);
  return {
    issuer,
    callbackUrl: origin + pathsOf(config, name).callbackPath,
    identifierFormat: null,
    wantAssertionsSigned: true,
  };
}

function keyOptions({ key }: SamlConfig): object {
  return key === undefined
    ? {}
    : {
        privateKey: parsePem(key),
        decryptionPvk: parsePem(key),
        signatureAlgorithm: 'sha256',
        digestAlgorithm: 'sha256',
      };
}

/** SAML Profiles §4.1.4.3, of which the library leaves the recipient, and the tie to a request, to its caller. */
function confirmation(
  xml: string,
  callbackUrl: string,
  tolerance: number,
): { id: string; state: string; endsAt: number } {
  const [assertion] = children(parseXml(xml), 'Assertion');
  const data = children(assertion, 'Subject', 'SubjectConfirmation')
    .filter((one) => one['@Method'] === BEARER)
    .flatMap((one) => children(one, 'SubjectConfirmationData'))
    .find((one) => one['@Recipient'] === callbackUrl);
  if (data === undefined)
    throw new LoginFailure(`the assertion is not for ${callbackUrl}; register that as the assertion consumer service`);
  const endsAt = Date.parse(textOf(data, '@NotOnOrAfter') ?? '') + tolerance;
  if (!(endsAt > Date.now()) || children(assertion, 'AuthnStatement').length === 0)
    throw new LoginFailure('the assertion has expired, has no end, or states no login; check the clocks');
  const [, state] = /^_([\w-]{43})$/.exec(textOf(data, '@InResponseTo') ?? '') ?? [];
  if (state === undefined)
    throw new LoginFailure(
      'the assertion answers no request of ours; a login must start at this site, not at the provider',
    );
  return { id: textOf(assertion, '@ID') ?? state, state, endsAt };
}

function assertions(config: SamlConfig, { store, context }: Site, library: Library): Protocol {
  const provider = providerOf(config, context);
  const tolerance = parseDuration(config.clockTolerance ?? '60s');
  const own = ownOptions(config, context.name);
  const validator = new Validator();
  context.onClose(() => validator.close());
  // With the mechanism's name, or one provider could answer another's attempt.
  const keyOf = (value: string): string => digestOf(`${context.name} ${value}`);
  const options = async (): Promise<LibraryOptions> => {
    const { entityId, signOnUrl, certificates } = await provider();
    return {
      ...own,
      ...keyOptions(config),
      entryPoint: signOnUrl,
      idpIssuer: entityId,
      idpCert: certificates,
      acceptedClockSkewMs: tolerance,
      // ADFS signs the assertion alone, and refuses a wish for a password from those who log in through Windows.
      wantAuthnResponseSigned: false,
      disableRequestedAuthnContext: true,
      // Its own record of requests is in one process's memory. Ours is the browser's cookie.
      validateInResponseTo: library.ValidateInResponseTo.never,
    };
  };
  return {
    leave: async ({ state }) =>
      new library.SAML({ ...(await options()), generateUniqueId: () => `_${state}` }).getAuthorizeUrlAsync(
        '',
        undefined,
        {},
      ),

    /** A cross-site POST brings no `SameSite=Lax` cookie, but the GET that follows it does. */
    async takePost(exchange, callbackUrl) {
      const fields = await readFields(exchange, MAX_RESPONSE_BYTES);
      if ('code' in fields) return fields;
      const SAMLResponse = textField(fields, 'SAMLResponse');
      if (!SAMLResponse) return badBody('needs the field SAMLResponse');
      const profile = await validator.validate(await options(), SAMLResponse);
      if ('fault' in profile) {
        const fault = profile.fault.slice(0, 200);
        if (profile.isStatus) throw new LoginFailure(fault, 'The login was cancelled, or was not permitted.');
        throw new LoginFailure(
          `${fault}; check that the provider signs assertions with a certificate in its metadata, for the audience ${own.issuer}`,
        );
      }
      if (profile.xml === '') throw new LoginFailure('the response holds no login');
      const { id, state, endsAt } = confirmation(profile.xml, callbackUrl, tolerance);
      // A transient name is another at each login.
      const nameID = profile.nameIDFormat?.endsWith(':transient') ? undefined : profile.nameID;
      const identity = identityIn(
        { ...profile.attributes, ...(nameID && { nameID }) },
        { ...USUAL_CLAIMS, ...config.claims },
      );
      if (
        !(await store.swap('assertions', keyOf(id), undefined, {
          value: 'true',
          expiresAt: endsAt,
        }))
      )
        throw new LoginFailure('the assertion has been used before', 'This login has been used already.');
      // Only the browser that has posted learns the code: whoever started the attempt elsewhere cannot collect the login.
      const code = newSecret();
      await store.swap('handovers', keyOf(code), undefined, {
        value: toStored({ state, identity } satisfies Handover),
        expiresAt: Date.now() + HANDOVER_MS,
      });
      return seeOther('an assertion', `${callbackUrl}?state=${state}&code=${code}`);
    },

    async comeBack({ state }, _callbackUrl, request) {
      const handover = fromStored<Handover>(await store.take('handovers', keyOf(request.query.get('code') ?? '')));
      if (handover?.state !== state) throw new LoginFailure('no assertion has been posted for this attempt');
      return { identity: handover.identity };
    },
  };
}

export async function startSaml(config: SamlConfig, context: MechanismContext): Promise<RunningMechanism> {
  const library = await importPeer<Library>('@node-saml/node-saml', '5');
  const code = await startSignOn(config, context, (site) => assertions(config, site, library));
  const cert = config.cert && parsePem(config.cert);
  const body = library.generateServiceProviderMetadata({
    ...ownOptions(config, context.name),
    ...keyOptions(config),
    ...(cert && { publicCerts: cert, decryptionCert: cert }),
  });
  const metadata = {
    status: 200,
    what: 'the metadata',
    headers: [headerEdit('set', 'content-type', 'application/samlmetadata+xml')],
    body,
  };
  return {
    ...code,
    serve: async (endpoint, exchange) =>
      endpoint.purpose === 'metadata' ? metadata : (code.serve as ServeEndpoint)(endpoint, exchange),
  };
}
