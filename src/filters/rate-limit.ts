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
const FALLBACK_MS = 5000;

/** The key that a request is counted under. Without a principal or the header, the client's network is used. */
function callerKeyOf(by: Config['by'], { request, principal }: FilterContext): string {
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
    const [store, fallbackStore] = [await context.store(), await context.keep(['rates'], () => memoryStore())];
    const windowMs = parseDuration(window);
    const label = `"${encodeURIComponent(name)}"`;
    const policyHeader = headerEdit(
      'append',
      'ratelimit-policy',
      `${label};q=${limit};w=${Math.ceil(windowMs / 1000)}`,
    );
    let fallbackUntil = 0;

    // A store that is down must not close public routes, so this process then counts in memory, starting from zero.
    function count(key: string): MaybePromise<Counter> {
      const countInMemory = (): MaybePromise<Counter> => fallbackStore.increment(SPACE, key, 1, Date.now() + windowMs);
      const onStoreError = (error: unknown): MaybePromise<Counter> => {
        if (!(error instanceof UnavailableError)) throw error;
        if (performance.now() >= fallbackUntil)
          logger.error({ filter: name, reason: error.message }, 'counting without the store');
        fallbackUntil = performance.now() + FALLBACK_MS;
        return countInMemory();
      };
      if (performance.now() < fallbackUntil) return countInMemory();
      try {
        const result = store.increment(SPACE, key, 1, Date.now() + windowMs);
        return result instanceof Promise ? result.catch(onStoreError) : result;
      } catch (error) {
        return onStoreError(error);
      }
    }

    return (exchange) => {
      if (typeof by === 'object') exchange.request.removeLookalikes(by.header.toLowerCase());
      return andThen(count(`${name} ${windowMs} ${callerKeyOf(by, exchange)}`), (counter): Refusal | undefined => {
        const seconds = secondsUntil(counter.expiresAt);
        exchange.editResponse([
          policyHeader,
          headerEdit('append', 'ratelimit', `${label};r=${Math.max(limit - counter.count, 0)};t=${seconds}`),
        ]);
        if (counter.count <= limit) return undefined;
        const reason = `filter ${name}: more than ${limit} requests in ${window}`;
        return { code: 'rate_limited', reason, headers: [headerEdit('set', 'retry-after', String(seconds))] };
      });
    };
  },
} satisfies FilterType<Config>;
