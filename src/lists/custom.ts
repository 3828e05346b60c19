import * as z from 'zod';
import type { ListType } from '../contracts/list.js';
import type { MatcherObject } from '../match/matcher.js';
import { checked, exactlyOne, fn, strict, text, timeout } from '../policy/schema/builders.js';
import { parseTimeout } from '../policy/values.js';
import { type Eventually, raise, withDeadline } from '../util/maybe-promise.js';
import { listKeys } from './schema.js';

/** Gives a list's entries. A throw keeps the last good ones. */
export type LoadList = () => Eventually<
  readonly (string | Pick<MatcherObject, 'path' | 'regex' | 'method' | 'host' | 'ip'>)[]
>;

const schema = checked(
  strict({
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
    return () => withDeadline(load(), parseTimeout(config.timeout ?? '10s'), raise);
  },
} satisfies ListType<z.output<typeof schema>>;
