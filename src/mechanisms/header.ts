import { isUtf8 } from 'node:buffer';
import * as z from 'zod';
import { rejected } from '../contracts/attempt.js';
import { headerSource } from '../contracts/credential-sources.js';
import type { MechanismType } from '../contracts/mechanism.js';
import { isRepeated } from '../http/headers.js';
import { addressRange, headerName, oneOrManyNonEmpty, strictObject, text } from '../policy/schema/builders.js';
import { quoted } from './shared/challenges.js';
import { kind } from './shared/common-keys.js';
import { createPeerCheck, createPreAuthenticator } from './shared/pre-authenticated.js';

const schema = strictObject({
  type: z.literal('header'),
  from: strictObject({ header: headerName }),
  trustedSources: z.union(
    oneOrManyNonEmpty(addressRange).options,
    "Give the sign-on proxy's address: anyone else could send the header too.",
  ),
  rolesHeader: headerName.optional(),
  directories: oneOrManyNonEmpty(text).optional(),
  kind,
});

/** Node decodes headers as Latin-1, but proxies send names in UTF-8. */
function decodeHeaderValue(value: string): string {
  const bytes = Buffer.from(value, 'latin1');
  return isUtf8(bytes) ? bytes.toString() : value;
}

/** Takes the caller's name from a header that a trusted sign-on proxy has set. */
export const header = {
  schema,
  describe: ({ from, rolesHeader, kind }, name) => ({
    // The roles header is not a credential, but listing it gets it removed unless the caller is accepted.
    credentialSources: [
      headerSource(from.header),
      ...(rolesHeader ? [{ ...headerSource(rolesHeader), read: () => undefined }] : []),
    ],
    ambient: true,
    trustsPeer: true,
    kind,
    challenge: () => `Header realm=${quoted(name)}`,
  }),
  async start(config, context) {
    const [untrustedPeerReason, accept] = [
      createPeerCheck(config.trustedSources),
      await createPreAuthenticator(config.directories, context),
    ];
    const rolesHeader = config.rolesHeader?.toLowerCase();
    return (value, _request, { request, input }) => {
      const reason = untrustedPeerReason(request);
      if (reason) return rejected(reason);
      // If the proxy appends its header instead of replacing the client's, Node joins the two values with ", ".
      if (value === '' || value.includes(', ')) return rejected('the header is empty, or was sent twice');
      if (rolesHeader && isRepeated(rolesHeader, request.headers[rolesHeader], input.rawHeaders))
        return rejected('the roles were sent twice');
      const roles = rolesHeader && request.header(rolesHeader);
      return accept({
        name: decodeHeaderValue(value),
        roles: decodeHeaderValue(roles ?? '')
          .split(',')
          .map((role) => role.trim())
          .filter(Boolean),
      });
    };
  },
} satisfies MechanismType<z.output<typeof schema>>;
