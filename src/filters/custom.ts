import * as z from 'zod';
import type { DecisionEvent, Refusal } from '../contracts/decision.js';
import type { FilterContext, FilterType } from '../contracts/filter.js';
import type { Logger } from '../contracts/logger.js';
import { headerEdit } from '../http/response-headers.js';
import type { RequestInfo } from '../match/request.js';
import type { Principal } from '../policy/principal.js';
import { checkExactlyOneKey, fn, strictObject, withCheck } from '../policy/schema/builders.js';
import { type CustomResponse, customResponse } from '../policy/schema/chain.js';
import { checkEditableHeader, checkHeaderValue } from '../policy/values.js';
import { andThen, type MaybePromise, raise, withTimeout } from '../util/maybe-promise.js';
import { messageOf } from '../util/redact.js';
import { startUserCode, userCodeKeys } from './user-code.js';

/** The argument of a `CustomFilter`. */
export interface CustomFilterContext {
  /** The request that is being decided. */
  readonly request: RequestInfo;
  /** The caller. Always anonymous in the `before` phase. */
  readonly principal: Principal;
  /** Sets a header for later steps and the application. An undefined value removes the header. */
  setRequestHeader(name: string, value: string | undefined): void;
  /** Sets a header of the response. An undefined value removes the header. */
  setResponseHeader(name: string, value: string | undefined): void;
  /** Registers a listener that is called once the response's status is known. Its errors are only logged. */
  whenDone(listener: (event: DecisionEvent) => unknown): void;
}

// biome-ignore lint/suspicious/noConfusingVoidType: a function that ends without `return` must fit
type FilterResult = boolean | CustomResponse | undefined | void;

/**
 * The `run` function of a `custom` filter. Returning nothing or `true` lets the request continue. `false` refuses it
 * with 403, and `{ status, headers, contentType, body }` with that response. A throw, or no result within `timeout`
 * (default `10s`), gives a 500.
 *
 * @example
 * ```ts
 * import type { CustomFilter } from 'gatechain';
 *
 * const readOnly: CustomFilter = ({ request }) =>
 *   request.method === 'GET' || { status: 503, body: 'Read-only during maintenance.' };
 * ```
 */
export type CustomFilter = (context: CustomFilterContext) => MaybePromise<FilterResult>;

const schema = withCheck(
  strictObject({ type: z.literal('custom'), run: fn<CustomFilter>().optional(), ...userCodeKeys }),
  (config) => checkExactlyOneKey(config, ['run', 'module']),
);

function checkedHeaderName(name: string, value: string | undefined): string {
  checkEditableHeader(name);
  if (value !== undefined) checkHeaderValue(value);
  return name.toLowerCase();
}

function contextFor(exchange: FilterContext, filter: string, logger: Logger): CustomFilterContext {
  const { request, principal } = exchange;
  return {
    request,
    principal,
    setRequestHeader(name, value) {
      if (value === undefined) request.removeHeader(checkedHeaderName(name, value));
      else request.setHeader(checkedHeaderName(name, value), value);
    },
    setResponseHeader: (name, value) =>
      exchange.editResponse([
        headerEdit(value === undefined ? 'remove' : 'set', checkedHeaderName(name, value), value),
      ]),
    whenDone: (listener) =>
      exchange.whenDone((event) => {
        (async () => listener(event))().catch((error: unknown) =>
          logger.error({ filter, reason: messageOf(error) }, 'a listener failed'),
        );
      }),
  };
}

function toRefusal(result: FilterResult, name: string): Refusal | undefined {
  if (result === undefined || result === true) return undefined;
  const refusal: Refusal = { code: 'filter_refused', reason: `filter ${name} refused it` };
  if (result === false) return refusal;
  if (customResponse.safeParse(result).success) return { ...refusal, response: result };
  throw new TypeError('it must return nothing, a boolean, or { status (300 to 599), headers, contentType, body }');
}

export const custom = {
  schema,
  describe: () => ({ opaque: true }),
  async start(config, context) {
    const { name, logger } = context;
    const { run, timeoutMs } = await startUserCode(config, config.run, context);
    return (exchange) =>
      andThen(withTimeout(run(contextFor(exchange, name, logger)), timeoutMs, raise), (result) =>
        toRefusal(result, name),
      );
  },
} satisfies FilterType<z.output<typeof schema>>;
