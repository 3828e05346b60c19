import * as z from 'zod';
import type { FilterType } from '../contracts/filter.js';
import { logFields } from '../pipeline/log-fields.js';
import { strictObject } from '../policy/schema/builders.js';
import { placement } from './placement.js';

const schema = strictObject({ type: z.literal('log'), ...placement });

/** Logs one line for each request, once its status is known. */
export const log = {
  schema,
  create:
    (_config, { name, logger }) =>
    (context) => {
      const startedAt = performance.now();
      context.whenDone((event) => {
        logger.info({ filter: name, ...logFields(event), ms: Math.round(performance.now() - startedAt) }, 'request');
      });
      return undefined;
    },
} satisfies FilterType<z.output<typeof schema>>;
