import * as z from 'zod';
import type { EndpointResponse, Refusal } from '../contracts/decision.js';
import type { FilterType, Middleware } from '../contracts/filter.js';
import { checkExactlyOneKey, fn, strictObject, withCheck } from '../policy/schema/builders.js';
import { ParseError } from '../util/parse-error.js';
import { startUserCode, userCodeKeys } from './user-code.js';

const schema = withCheck(
  strictObject({ type: z.literal('middleware'), use: fn<Middleware>().optional(), ...userCodeKeys }),
  (config) => checkExactlyOneKey(config, ['use', 'module']),
);

/** Runs a Connect-style `(req, res, next)` function as a filter. */
export const middleware = {
  schema,
  describe: () => ({ opaque: true }),
  async start(config, context) {
    const { run, timeoutMs } = await startUserCode(config, config.use, context);
    if (run.length > 3)
      throw new ParseError(
        'The function takes four arguments, as an error handler does.',
        'Give a function that takes (req, res, next).',
      );
    // Body parsers and the like report a client's error with a 4xx `status`. Their message is left out, since it may
    // quote the body.
    const toRefusal = (error: unknown): Refusal => {
      const status = (error as { status?: unknown } | undefined)?.status;
      if (typeof status !== 'number' || !Number.isInteger(status) || status < 400 || status > 499) throw error;
      return {
        code: 'filter_refused',
        reason: `filter ${context.name} gave an error with status ${status}`,
        response: { status },
      };
    };
    const toEndpointResponse = (status: number | undefined): EndpointResponse | undefined =>
      status === undefined ? undefined : { status, description: `filter ${context.name} has answered` };
    return (exchange) => {
      try {
        const status = exchange.runMiddleware(run, timeoutMs);
        return status instanceof Promise ? status.then(toEndpointResponse, toRefusal) : toEndpointResponse(status);
      } catch (error) {
        return toRefusal(error);
      }
    };
  },
} satisfies FilterType<z.output<typeof schema>>;
