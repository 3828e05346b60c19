import * as z from 'zod';
import {
  editableHeaders,
  KeyParseError,
  oneOrMany,
  strictObject,
  text,
  withCheck,
} from '../../policy/schema/builders.js';
import { ParseError } from '../../util/parse-error.js';
import { parsePrivateKey } from '../shared/signing-keys.js';
import { externalUrl, signOnKeys } from '../sign-on/schema.js';

const RESERVED_PARAMETER =
  /^(client_id|redirect_uri|response_type|response_mode|scope|state|nonce|code|code_challenge(_method)?|code_verifier|grant_type|refresh_token)$/;

const extraParameters = withCheck(z.record(z.string(), z.string()), (parameters) => {
  const name = Object.keys(parameters).find((key) => RESERVED_PARAMETER.test(key));
  if (name !== undefined) throw new KeyParseError(name, `The gate sets ${name} itself.`, 'Remove it.');
});

const clientKeys = {
  ...signOnKeys,
  clientId: text,
  clientSecret: text.optional(),
  privateKey: withCheck(z.string(), parsePrivateKey).optional(),
  keyId: text.optional(),
  clientAuth: z.enum(['basic', 'post', 'privateKey', 'none']).optional(),
  scopes: oneOrMany(text).optional(),
  authorizeParams: extraParameters.optional(),
  tokenParams: extraParameters.optional(),
  tokenHeaders: editableHeaders.optional(),
  relay: z.boolean().optional(),
};

type ClientConfig = Pick<z.output<z.ZodObject<typeof clientKeys>>, 'clientAuth' | 'clientSecret' | 'privateKey'>;

export function clientAuthOf({
  clientAuth,
  clientSecret,
  privateKey,
}: ClientConfig): NonNullable<ClientConfig['clientAuth']> {
  return clientAuth ?? (privateKey === undefined || clientSecret !== undefined ? 'basic' : 'privateKey');
}

function checkClient(config: ClientConfig): void {
  const method = clientAuthOf(config);
  const requiredKey = method === 'privateKey' ? 'privateKey' : 'clientSecret';
  if (method !== 'none' && config[requiredKey] === undefined)
    throw new KeyParseError(
      requiredKey,
      `\`${requiredKey}\` is missing.`,
      'Give it, or for a public client write clientAuth: none.',
    );
}

/** Refuses a discovery URL as the issuer: given one, openid-client would not check the `issuer` in the metadata. */
function checkIssuer(issuer: string): void {
  if (URL.canParse(issuer) && new URL(issuer).href.includes('/.well-known/'))
    throw new ParseError(
      'This is the address of the metadata, not the issuer.',
      'Remove /.well-known/ and what follows it.',
    );
}

export const oidcSchema = withCheck(
  strictObject({
    type: z.literal('oidc'),
    ...clientKeys,
    issuer: withCheck(externalUrl, checkIssuer),
    userInfo: z.boolean().optional(),
    logout: z.union([z.boolean(), strictObject({ idTokenHint: z.boolean().optional() })]).optional(),
  }),
  checkClient,
);

export const oauth2Schema = withCheck(
  strictObject({
    type: z.literal('oauth2'),
    ...clientKeys,
    authorizeUrl: externalUrl,
    tokenUrl: externalUrl,
    userInfoUrl: externalUrl,
    issuer: text.optional(),
  }),
  checkClient,
);

export type OidcConfig = z.output<typeof oidcSchema>;
export type Oauth2Config = z.output<typeof oauth2Schema>;
export type OauthConfig = OidcConfig | Oauth2Config;
