import type { MechanismType } from '../../decision/parts.js';
import { bearerChallenges } from '../challenges.js';
import { tokenCarriers } from '../from.js';
import { endpointsOf } from './endpoints.js';
import { schema, type TokensConfig } from './schema.js';

export const tokens = {
  schema,
  describe: (config, name) => ({
    carriers: tokenCarriers(config.from),
    kind: config.kind,
    endpoints: endpointsOf(config),
    ...bearerChallenges(name),
  }),
  start: async (config, context) => (await import('./start.js')).startTokens(config, context),
} satisfies MechanismType<TokensConfig>;
