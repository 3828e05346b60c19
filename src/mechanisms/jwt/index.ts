import type { MechanismType } from '../../contracts/mechanism.js';
import { bearerChallenges } from '../shared/challenges.js';
import { tokenSources } from '../shared/common-keys.js';
import { type JwtConfig, schema } from './schema.js';

/** Verifies bearer JWTs from another issuer, with its key set or with a key given in the policy. */
export const jwt = {
  schema,
  describe: (config, name) => ({
    credentialSources: tokenSources(config.from),
    kind: config.kind,
    ...bearerChallenges(name),
  }),
  async start(config, context) {
    return (await import('./verifier.js')).createVerifier(config, context);
  },
} satisfies MechanismType<JwtConfig>;
