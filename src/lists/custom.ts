import * as z from 'zod';
import type { ListType } from '../contracts/list.js';
import type { MatcherObject } from '../match/matcher.js';
import { checkExactlyOneKey, fn, strictObject, text, timeout, withCheck } from '../policy/schema/builders.js';
import { parseTimeout } from '../policy/values.js';
import { type MaybePromise, raise, withTimeout } from '../util/maybe-promise.js';
import { listKeys } from './schema.js';

/**
 * The `load` function of a `custom` list, called every `refresh` (default `5s`). Returns all the entries: matchers in
 * text, addresses or ranges, or objects. After a throw or one bad entry, the last good list stays in use.
 *
 * @example
 * ```ts
 * import type { LoadList } from 'gatechain';
 *
 * const load: LoadList = async () => ['GET /offers/{id}', '203.0.113.0/24', { host: 'cdn.example.com' }];
 * ```
 */
export type LoadList = () => MaybePromise<
  readonly (string | Pick<MatcherObject, 'path' | 'regex' | 'method' | 'host' | 'ip'>)[]
>;

const schema = withCheck(
  strictObject({
    type: z.literal('custom'),
    load: fn<LoadList>().optional(),
    module: text.optional(),
    timeout: timeout.optional(),
    ...listKeys,
  }),
  (config) => checkExactlyOneKey(config, ['load', 'module']),
);

export const custom = {
  schema,
  defaultRefreshMs: 5000,
  async open(config, { importModule }) {
    const load = config.load ?? (await importModule<LoadList>(config.module as string)).default;
    return () => withTimeout(load(), parseTimeout(config.timeout ?? '10s'), raise);
  },
} satisfies ListType<z.output<typeof schema>>;
