import * as z from 'zod';
import { scope } from '../policy/matcher-schema.js';

/** The keys that every filter takes. */
export const placement = { ...scope, phase: z.enum(['before', 'after']).optional() };
