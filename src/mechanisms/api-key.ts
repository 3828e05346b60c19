import { hash } from 'node:crypto';
import * as z from 'zod';
import { type Attempt, rejected } from '../contracts/attempt.js';
import type { MechanismType } from '../contracts/mechanism.js';
import { checkExactlyOneKey, grants, KeyParseError, strictObject, text, withCheck } from '../policy/schema/builders.js';
import { toArray } from '../util/one-or-many.js';
import { ParseError } from '../util/parse-error.js';
import { bearerChallenges, quoted } from './shared/challenges.js';
import { credentialSourcesFor, from, kind } from './shared/common-keys.js';

const plainKey = withCheck(text, (key) => {
  if (!/^[!-~]([ -~]*[!-~])?$/.test(key)) {
    throw new ParseError(
      'The key has blanks at an end, or characters that a header cannot carry.',
      'Use printable ASCII.',
    );
  }
});

const digest = withCheck(z.string(), (hex) => {
  if (!/^[0-9a-f]{64}$/i.test(hex))
    throw new ParseError('This is not a SHA-256 digest.', 'Give its 64 hex digits: printf %s "$KEY" | sha256sum');
  if (hex.toLowerCase() === sha256(''))
    throw new ParseError('This is the digest of an empty key.', 'Set the key before you hash it.');
});

const keyEntry = withCheck(strictObject({ key: plainKey.optional(), sha256: digest.optional(), ...grants }), (value) =>
  checkExactlyOneKey(value, ['key', 'sha256']),
);

type KeyEntry = z.output<typeof keyEntry>;

const schema = strictObject({
  type: z.literal('apiKey'),
  from: from.optional(),
  keys: withCheck(z.record(text, keyEntry), checkKeysAreDistinct),
  kind,
});

function sha256(key: string): string {
  return hash('sha256', key);
}

function keyDigestOf({ key, sha256: hex }: KeyEntry): string | undefined {
  return key === undefined ? hex?.toLowerCase() : sha256(key);
}

function checkKeysAreDistinct(keys: Readonly<Record<string, KeyEntry>>): void {
  const owners = new Map<string | undefined, string>();
  for (const [name, value] of Object.entries(keys)) {
    const hex = keyDigestOf(value);
    const owner = hex && owners.get(hex);
    if (owner)
      throw new KeyParseError(name, `${name} has the same key as ${owner}.`, 'Give each caller a key of its own.');
    owners.set(hex, name);
  }
}

const MIN_SAFE_KEY_LENGTH = 16;
const UNKNOWN_KEY = rejected('unknown API key');

/** Authenticates a caller by one of the API keys listed in the policy. */
export const apiKey = {
  schema,
  describe(config, name) {
    const locations = config.from ?? { header: 'X-API-Key' };
    const challenge = `ApiKey realm=${quoted(name)}`;
    return {
      credentialSources: credentialSourcesFor(locations),
      secret: true,
      kind: config.kind ?? 'client',
      ...(toArray(locations).includes('bearer') ? bearerChallenges(name) : { challenge: () => challenge }),
    };
  },
  async start(config, context) {
    const attemptsByDigest = new Map<string | undefined, Attempt>();
    for (const [name, value] of Object.entries(config.keys)) {
      if (value.key !== undefined && value.key.length < MIN_SAFE_KEY_LENGTH)
        context.logger.warn(
          {
            mechanism: context.name,
            reason: `the key of ${name} is short enough to be guessed; make one with: openssl rand -hex 24`,
          },
          'policy',
        );
      attemptsByDigest.set(keyDigestOf(value), {
        kind: 'accepted',
        principal: context.principal({ ...value, name, kind: 'client' }),
        origin: keyDigestOf(value),
      });
    }
    // Keys are looked up by digest, so the lookup time reveals nothing about a key's characters.
    return {
      authenticate: (credential) => attemptsByDigest.get(sha256(credential)) ?? UNKNOWN_KEY,
      recheck(digest) {
        const attempt = attemptsByDigest.get(digest as string);
        return attempt?.kind === 'accepted' ? attempt.principal : undefined;
      },
    };
  },
} satisfies MechanismType<z.output<typeof schema>>;
