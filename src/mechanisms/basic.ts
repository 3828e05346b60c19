import { isUtf8 } from 'node:buffer';
import * as z from 'zod';
import { authorizationCarrier } from '../decision/carriers.js';
import { type Login, type MechanismType, rejected } from '../decision/parts.js';
import { many } from '../match/one-or-many.js';
import { oneOrMore, strict, text } from '../policy/schema-parts.js';
import { quoted } from './challenges.js';
import { kind } from './from.js';
import { openDirectories } from './passwords.js';

const schema = strict({
  type: z.literal('basic'),
  directories: oneOrMore(text),
  realm: text.optional(),
  prompt: z.boolean().optional(),
  kind,
});

/** RFC 7617 §2: the first colon ends the user name, and the password may hold more. */
function parseBasic(credential: string): Login | undefined {
  // Node's decoder skips characters that are no base64.
  if (!/^[A-Za-z0-9+/]+={0,2}$/.test(credential)) return undefined;
  const bytes = Buffer.from(credential, 'base64');
  const colon = bytes.indexOf(':');
  if (colon < 0 || !isUtf8(bytes)) return undefined;
  return { username: bytes.toString('utf8', 0, colon), password: bytes.toString('utf8', colon + 1) };
}

export const basic = {
  schema,
  describe(config, name) {
    // Browsers open their dialog for any Basic challenge, so without a prompt there is none.
    const challenge =
      config.prompt === false ? undefined : `Basic realm=${quoted(config.realm ?? name)}, charset="UTF-8"`;
    return {
      carriers: [authorizationCarrier('Basic', true)],
      secret: true,
      kind: config.kind,
      challenge: () => challenge,
    };
  },
  async start(config, context) {
    const check = await openDirectories(many(config.directories), context);
    return (credential) => {
      const login = parseBasic(credential);
      return login ? check(login) : rejected('not base64 of "user:password" in UTF-8');
    };
  },
} satisfies MechanismType<z.output<typeof schema>>;
