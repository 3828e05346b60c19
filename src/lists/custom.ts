import * as z from 'zod';
import type { ListType } from '../contracts/list.js';
import type { MatcherObject } from '../match/matcher.js';
import { exactlyOne, fn, strictObject, text, timeout, withCheck } from '../policy/schema/builders.js';
import { parseTimeout } from '../policy/values.js';
import { type MaybePromise, raise, withTimeout } from '../util/maybe-promise.js';
import { listKeys } from './schema.js';

/** Gives a list's entries. A throw keeps the last good ones. */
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
  (config) => exactlyOne(config, ['load', 'module']),
);

export const custom = {
  schema,
  refresh: 5000,
  async open(config, { importModule }) {
    const load = config.load ?? (await importModule<LoadList>(config.module as string)).default;
    return () => withTimeout(load(), parseTimeout(config.timeout ?? '10s'), raise);
  },
} satisfies ListType<z.output<typeof schema>>;
