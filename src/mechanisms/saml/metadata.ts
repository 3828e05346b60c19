import type { MechanismContext } from '../../contracts/mechanism.js';
import { fetchText } from '../../outbound/fetch.js';
import { parseExternalUrl } from '../../policy/values.js';
import { ParseError } from '../../util/parse-error.js';
import { readTextFile } from '../../util/text-file.js';
import { UnavailableError } from '../../util/unavailable-error.js';
import { kept } from '../sign-on/protocol.js';
import { timeoutOf } from '../sign-on/schema.js';
import { children, parseXml, textOf } from '../sign-on/xml.js';
import type { SamlConfig } from './schema.js';

export interface IdentityProvider {
  readonly entityId: string;
  readonly signOnUrl: string;
  /** In base64. There are several while one replaces another. */
  readonly certificates: string[];
}

const REDIRECT = 'urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect';

function parseMetadata(text: string): IdentityProvider {
  const document = parseXml(text);
  const entities = [
    ...children(document, 'EntityDescriptor'),
    ...children(document, 'EntitiesDescriptor', 'EntityDescriptor'),
  ];
  const [entity, another] = entities.filter((candidate) => children(candidate, 'IDPSSODescriptor').length > 0);
  const entityId = textOf(entity, '@entityID');
  const service = children(entity, 'IDPSSODescriptor', 'SingleSignOnService').find(
    (one) => one['@Binding'] === REDIRECT,
  );
  const certificates = children(entity, 'IDPSSODescriptor', 'KeyDescriptor')
    .filter((key) => (key['@use'] ?? 'signing') === 'signing')
    .flatMap((key) => children(key, 'KeyInfo', 'X509Data', 'X509Certificate').slice(0, 1))
    .flatMap((certificate) => textOf(certificate)?.replace(/\s/g, '') ?? []);
  const lacks = (what: string): ParseError =>
    new ParseError(`The provider's metadata ${what}.`, 'Give the SAML 2.0 metadata of one identity provider.');
  if (entityId === undefined || another) throw lacks('does not describe exactly one identity provider');
  if (service === undefined) throw lacks('has no SingleSignOnService with the HTTP-Redirect binding');
  if (certificates.length === 0) throw lacks('has no signing certificate');
  return { entityId, certificates, signOnUrl: parseExternalUrl(textOf(service, '@Location') ?? '').href };
}

/** A file is read at start. A URL is read at the first login, and again each hour. */
export function providerOf(config: SamlConfig, context: MechanismContext): () => Promise<IdentityProvider> {
  const { metadataFile, metadataUrl } = config;
  const fixed =
    metadataFile === undefined ? undefined : parseMetadata(readTextFile(context.resolve(metadataFile), metadataFile));
  return kept(async () => {
    try {
      return (
        fixed ??
        parseMetadata(await fetchText(new URL(metadataUrl as string), context.signal, { timeout: timeoutOf(config) }))
      );
    } catch (error) {
      throw error instanceof ParseError ? new UnavailableError(`${error.message} Check metadataUrl.`) : error;
    }
  });
}
