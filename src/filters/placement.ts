import * as z from 'zod';
import { scope } from '../policy/schema/matcher.js';

/** The keys that every filter takes. */
export const placement = { ...scope, phase: z.enum(['before', 'after']).optional() };
