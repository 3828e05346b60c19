import * as z from 'zod';
import type { DecisionEvent, Refusal } from '../contracts/decision.js';
import type { FilterContext, FilterType } from '../contracts/filter.js';
import type { Logger } from '../contracts/logger.js';
import { headerEdit } from '../http/response-headers.js';
import type { RequestInfo } from '../match/request.js';
import type { Principal } from '../policy/principal.js';
import { exactlyOne, fn, strictObject, withCheck } from '../policy/schema/builders.js';
import { type CustomResponse, customResponse } from '../policy/schema/chain.js';
import { checkEditableHeader, checkHeaderValue } from '../policy/values.js';
import { andThen, type MaybePromise, raise, withTimeout } from '../util/maybe-promise.js';
import { messageOf } from '../util/redact.js';
import { startUserCode, userCodeKeys } from './user-code.js';

export interface CustomFilterContext {
  readonly request: RequestInfo;
  /** Anonymous in the `before` phase. */
  readonly principal: Principal;
  /** Undefined removes the header. */
  setRequestHeader(name: string, value: string | undefined): void;
  setResponseHeader(name: string, value: string | undefined): void;
  /** Called once the response's status is known. */
  whenDone(listener: (event: DecisionEvent) => unknown): void;
}

// biome-ignore lint/suspicious/noConfusingVoidType: a function that ends without `return` must fit
type Verdict = boolean | CustomResponse | undefined | void;

/** Nothing or `true` lets the request go on. `false` or an answer refuses it. */
export type CustomFilter = (context: CustomFilterContext) => MaybePromise<Verdict>;

const schema = withCheck(
  strictObject({ type: z.literal('custom'), run: fn<CustomFilter>().optional(), ...userCodeKeys }),
  (config) => exactlyOne(config, ['run', 'module']),
);

function checkedName(name: string, value: string | undefined): string {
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
      if (value === undefined) request.removeHeader(checkedName(name, value));
      else request.setHeader(checkedName(name, value), value);
    },
    setResponseHeader: (name, value) =>
      exchange.editResponse([headerEdit(value === undefined ? 'remove' : 'set', checkedName(name, value), value)]),
    whenDone: (listener) =>
      exchange.whenDone((event) => {
        (async () => listener(event))().catch((error: unknown) =>
          logger.error({ filter, reason: messageOf(error) }, 'a listener failed'),
        );
      }),
  };
}

function toRefusal(verdict: Verdict, name: string): Refusal | undefined {
  if (verdict === undefined || verdict === true) return undefined;
  const refusal: Refusal = { code: 'filter_refused', reason: `filter ${name} refused it` };
  if (verdict === false) return refusal;
  if (customResponse.safeParse(verdict).success) return { ...refusal, response: verdict };
  throw new TypeError('it must return nothing, a boolean, or { status (300 to 599), headers, contentType, body }');
}

export const custom = {
  schema,
  describe: () => ({ opaque: true }),
  async start(config, context) {
    const { name, logger } = context;
    const { run, limit } = await startUserCode(config, config.run, context);
    return (exchange) =>
      andThen(withTimeout(run(contextFor(exchange, name, logger)), limit, raise), (verdict) =>
        toRefusal(verdict, name),
      );
  },
} satisfies FilterType<z.output<typeof schema>>;
