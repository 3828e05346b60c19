import type { MechanismContext } from '../../contracts/mechanism.js';
import { fetchText } from '../../outbound/fetch.js';
import { parseSecureUrl } from '../../policy/values.js';
import { ParseError } from '../../util/parse-error.js';
import { readTextFile } from '../../util/text-file.js';
import { UnavailableError } from '../../util/unavailable-error.js';
import { cachedLoader } from '../sign-on/cached-loader.js';
import { timeoutMsOf } from '../sign-on/schema.js';
import { children, parseXml, textOf } from '../sign-on/xml.js';
import type { SamlConfig } from './schema.js';

export interface IdentityProvider {
  readonly entityId: string;
  readonly signOnUrl: string;
  /** Signing certificates in base64. There are several during a key rollover. */
  readonly certificates: string[];
}

const REDIRECT_BINDING = 'urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect';

function parseMetadata(text: string): IdentityProvider {
  const document = parseXml(text.trimStart());
  if (document === undefined)
    throw new ParseError(
      "The provider's metadata is not well-formed XML, or has a DOCTYPE.",
      'Download it from the provider. Text that is copied from a browser window is often changed.',
    );
  const entities = [
    ...children(document, 'EntityDescriptor'),
    ...children(document, 'EntitiesDescriptor', 'EntityDescriptor'),
  ];
  const [entity, secondEntity] = entities.filter((candidate) => children(candidate, 'IDPSSODescriptor').length > 0);
  const entityId = textOf(entity, '@entityID');
  const service = children(entity, 'IDPSSODescriptor', 'SingleSignOnService').find(
    (element) => element['@Binding'] === REDIRECT_BINDING,
  );
  const certificates = children(entity, 'IDPSSODescriptor', 'KeyDescriptor')
    .filter((key) => (key['@use'] ?? 'signing') === 'signing')
    .flatMap((key) => children(key, 'KeyInfo', 'X509Data', 'X509Certificate').slice(0, 1))
    .flatMap((certificate) => textOf(certificate)?.replace(/\s/g, '') ?? []);
  const metadataError = (problem: string): ParseError =>
    new ParseError(`The provider's metadata ${problem}.`, 'Give the SAML 2.0 metadata of one identity provider.');
  if (entityId === undefined || secondEntity) throw metadataError('does not describe exactly one identity provider');
  if (service === undefined) throw metadataError('has no SingleSignOnService with the HTTP-Redirect binding');
  if (certificates.length === 0) throw metadataError('has no signing certificate');
  return { entityId, certificates, signOnUrl: parseSecureUrl(textOf(service, '@Location') ?? '').href };
}

/** A file is read at start. A URL is read at the first login, and again each hour. */
export function identityProviderLoader(config: SamlConfig, context: MechanismContext): () => Promise<IdentityProvider> {
  const { metadataFile, metadataUrl } = config;
  const fromFile =
    metadataFile === undefined ? undefined : parseMetadata(readTextFile(context.resolve(metadataFile), metadataFile));
  return cachedLoader(async () => {
    try {
      return (
        fromFile ??
        parseMetadata(await fetchText(new URL(metadataUrl as string), context.signal, { timeout: timeoutMsOf(config) }))
      );
    } catch (error) {
      throw error instanceof ParseError ? new UnavailableError(`${error.message} Check metadataUrl.`) : error;
    }
  });
}
