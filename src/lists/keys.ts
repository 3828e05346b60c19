import { matcher } from '../policy/matcher-schema.js';
import { lifespan, timeout } from '../policy/schema-parts.js';

/** The keys that every list takes. */
export const listKeys = { within: matcher.exactOptional(), refresh: timeout.optional(), maxAge: lifespan.optional() };
