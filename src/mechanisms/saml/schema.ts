import * as z from 'zod';
import {
  certificate,
  checkExactlyOneKey,
  duration,
  parseCertificate,
  strictObject,
  text,
  withCheck,
} from '../../policy/schema/builders.js';
import { ParseError } from '../../util/parse-error.js';
import { twoFactorAcr } from '../shared/login-claims.js';
import { parsePrivateKey } from '../shared/signing-keys.js';
import { baseUrl, externalUrl, pathsOf, signOnKeys } from '../sign-on/schema.js';

function isRsaPair(cert: string, pem: string): boolean {
  try {
    const { key } = parsePrivateKey(pem);
    return key.asymmetricKeyType === 'rsa' && parseCertificate(cert).checkPrivateKey(key);
  } catch {
    // An unparsable key or certificate is reported by its own check.
    return true;
  }
}

export const schema = withCheck(
  strictObject({
    type: z.literal('saml'),
    ...signOnKeys,
    baseUrl,
    entityId: text.optional(),
    metadataUrl: externalUrl.optional(),
    metadataFile: text.optional(),
    cert: certificate.optional(),
    key: withCheck(z.string(), parsePrivateKey).optional(),
    twoFactorAcr,
    clockTolerance: duration.optional(),
  }),
  (config) => {
    checkExactlyOneKey(config, ['metadataUrl', 'metadataFile']);
    if ((config.cert === undefined) !== (config.key === undefined))
      throw new ParseError('`cert` and `key` belong together.', 'Give both, or neither.');
    if (config.cert && config.key && !isRsaPair(config.cert, config.key))
      throw new ParseError(
        '`key` is not the RSA key of `cert`.',
        'Make a pair with: openssl req -x509 -newkey rsa:2048 -nodes',
      );
  },
);

export type SamlConfig = z.output<typeof schema>;

export function metadataPathOf(config: SamlConfig, name: string): string {
  return `${pathsOf(config, name).loginPath.replace(/\/$/, '')}/metadata`;
}
