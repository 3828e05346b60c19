import { lifespan, timeout } from '../policy/schema/builders.js';
import { matcher } from '../policy/schema/matcher.js';

/** The keys that every list takes. */
export const listKeys = { within: matcher.exactOptional(), refresh: timeout.optional(), maxAge: lifespan.optional() };
