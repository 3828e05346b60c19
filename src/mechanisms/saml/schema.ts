import * as z from 'zod';
import { Mistake } from '../../match/mistake.js';
import { certificate, checked, duration, exactlyOne, strict, text } from '../../policy/schema-parts.js';
import { parsePrivateKey } from '../jwt/algorithms.js';
import { baseUrl, outsideUrl, pathsOf, signOnKeys } from '../sign-on/keys.js';

export const schema = checked(
  strict({
    type: z.literal('saml'),
    ...signOnKeys,
    baseUrl,
    entityId: text.optional(),
    metadataUrl: outsideUrl.optional(),
    metadataFile: text.optional(),
    cert: certificate.optional(),
    key: checked(z.string(), parsePrivateKey).optional(),
    clockTolerance: duration.optional(),
  }),
  (config) => {
    exactlyOne(config, ['metadataUrl', 'metadataFile']);
    if ((config.cert === undefined) !== (config.key === undefined))
      throw new Mistake('`cert` and `key` belong together.', 'Give both, or neither.');
  },
);

export type SamlConfig = z.output<typeof schema>;

export function metadataPathOf(config: SamlConfig, name: string): string {
  return `${pathsOf(config, name).loginPath.replace(/\/$/, '')}/metadata`;
}
