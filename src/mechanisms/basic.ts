import { isUtf8 } from 'node:buffer';
import * as z from 'zod';
import { authorizationCarrier } from '../contracts/credential-sources.js';
import { type Authenticate, type Login, type MechanismType, rejected } from '../contracts/mechanism.js';
import { strict, text } from '../policy/schema/builders.js';
import { andThen } from '../util/maybe-promise.js';
import { Accounts, passwordKeys } from './shared/accounts.js';
import { quoted } from './shared/challenges.js';
import { kind } from './shared/from.js';

const schema = strict({
  type: z.literal('basic'),
  ...passwordKeys,
  realm: text.optional(),
  prompt: z.boolean().optional(),
  kind,
});

/** RFC 7617 §2: the first colon ends the user name, and the password may hold more. */
export function parseBasic(credential: string): Login | undefined {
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
    const accounts = await Accounts.open(config, context);
    const authenticate: Authenticate = (credential, request) => {
      const login = parseBasic(credential);
      if (login === undefined) return rejected('not base64 of "user:password" in UTF-8');
      return andThen(accounts.check(login, request.ip), (attempt) =>
        attempt.kind === 'accepted'
          ? { kind: 'accepted', principal: context.principal(attempt.principal.user), origin: attempt.principal }
          : attempt,
      );
    };
    return accounts.withoutFind.length > 0
      ? authenticate
      : { authenticate, recheck: (origin, isFresh) => accounts.recheck(origin, isFresh) };
  },
} satisfies MechanismType<z.output<typeof schema>>;
