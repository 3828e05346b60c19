import * as z from 'zod';
import type { Refusal } from '../contracts/decision.js';
import type { FilterContext, FilterType } from '../contracts/filter.js';
import type { Counter } from '../contracts/store.js';
import { headerEdit } from '../http/response-headers.js';
import { requireAddress } from '../match/address.js';
import { secondsUntil } from '../pipeline/responses/refusals.js';
import { headerName, KeyParseError, lifespan, strictObject, withCheck } from '../policy/schema/builders.js';
import { parseDuration } from '../policy/values.js';
import { networkOf } from '../session/throttle.js';
import { memoryStore } from '../stores/memory.js';
import { andThen, type MaybePromise } from '../util/maybe-promise.js';
import { digestOf } from '../util/secrets.js';
import { UnavailableError } from '../util/unavailable-error.js';
import { placement } from './placement.js';

const schema = withCheck(
  strictObject({
    type: z.literal('rateLimit'),
    limit: z.int().min(1),
    window: lifespan.optional(),
    by: z.union([z.enum(['address', 'principal']), strictObject({ header: headerName })]).optional(),
    ...placement,
  }),
  ({ by, phase }) => {
    if (by === 'principal' && phase === 'before')
      throw new KeyParseError('phase', 'Before the rule, nobody has been identified.', 'Remove `phase`.');
  },
);

type Config = z.output<typeof schema>;

const SPACE = 'rates';
const ALONE_MS = 5000;

/** The key that a request is counted under. Without a principal or the header, the client's network is used. */
function callerOf(by: Config['by'], { request, principal }: FilterContext): string {
  if (by === 'principal' && !principal.anonymous)
    return digestOf(JSON.stringify([principal.via, principal.kind, principal.name]));
  const value = typeof by === 'object' && request.header(by.header.toLowerCase());
  return value ? digestOf(value) : networkOf(requireAddress(request.ip));
}

/** Counts each caller's requests in a fixed window. The headers follow draft-ietf-httpapi-ratelimit-headers. */
export const rateLimit = {
  schema,
  phase: ({ by }) => (by === 'principal' ? 'after' : 'before'),
  describe: () => ({ counts: true }),
  async start({ limit, by, window = '1m' }, context) {
    const { name, logger } = context;
    const [store, own] = [await context.store(), await context.keep(['rates'], () => memoryStore())];
    const milliseconds = parseDuration(window);
    const label = `"${encodeURIComponent(name)}"`;
    const policy = headerEdit('append', 'ratelimit-policy', `${label};q=${limit};w=${Math.ceil(milliseconds / 1000)}`);
    let aloneUntil = 0;

    // A store that is down must not close public routes, so this process then counts in memory, starting from zero.
    function count(key: string): MaybePromise<Counter> {
      const alone = (): MaybePromise<Counter> => own.increment(SPACE, key, 1, Date.now() + milliseconds);
      const failed = (error: unknown): MaybePromise<Counter> => {
        if (!(error instanceof UnavailableError)) throw error;
        if (performance.now() >= aloneUntil)
          logger.error({ filter: name, reason: error.message }, 'counting without the store');
        aloneUntil = performance.now() + ALONE_MS;
        return alone();
      };
      if (performance.now() < aloneUntil) return alone();
      try {
        const counted = store.increment(SPACE, key, 1, Date.now() + milliseconds);
        return counted instanceof Promise ? counted.catch(failed) : counted;
      } catch (error) {
        return failed(error);
      }
    }

    return (exchange) => {
      if (typeof by === 'object') exchange.request.removeLookalikes(by.header.toLowerCase());
      return andThen(count(`${name} ${milliseconds} ${callerOf(by, exchange)}`), (used): Refusal | undefined => {
        const seconds = secondsUntil(used.expiresAt);
        exchange.editResponse([
          policy,
          headerEdit('append', 'ratelimit', `${label};r=${Math.max(limit - used.count, 0)};t=${seconds}`),
        ]);
        if (used.count <= limit) return undefined;
        const reason = `filter ${name}: more than ${limit} requests in ${window}`;
        return { code: 'rate_limited', reason, headers: [headerEdit('set', 'retry-after', String(seconds))] };
      });
    };
  },
} satisfies FilterType<Config>;
