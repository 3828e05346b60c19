import type { Carrier } from '../../decision/carriers.js';
import type { MechanismType } from '../../decision/parts.js';
import { many } from '../../match/one-or-many.js';
import { bearerChallenges } from '../challenges.js';
import { carriersFor } from '../from.js';
import { type JwtConfig, schema } from './schema.js';

/** Clients often repeat the scheme in a header or cookie of their own. */
function withOptionalScheme(carrier: Carrier): Carrier {
  return { ...carrier, read: (request) => carrier.read(request)?.replace(/^Bearer +/i, '') };
}

export const jwt = {
  schema,
  describe(config, name) {
    const places = many(config.from ?? 'bearer').map((place) =>
      place !== 'bearer' && place.header?.toLowerCase() === 'authorization' ? 'bearer' : place,
    );
    const carriers = carriersFor(places).map((carrier, index) =>
      places[index] === 'bearer' ? carrier : withOptionalScheme(carrier),
    );
    return { carriers, kind: config.kind, ...bearerChallenges(name) };
  },
  async start(config, context) {
    return (await import('./verifier.js')).createVerifier(config, context);
  },
} satisfies MechanismType<JwtConfig>;
