import * as z from 'zod';
import type { FilterType } from '../contracts/filter.js';
import { headerEdit } from '../http/response-headers.js';
import { editableHeaders, oneOrMany, strictObject, withCheck } from '../policy/schema/builders.js';
import { checkEditableHeader } from '../policy/values.js';
import { toArray } from '../util/one-or-many.js';
import { placement } from './placement.js';

const headerKeys = {
  set: editableHeaders.optional(),
  remove: oneOrMany(withCheck(z.string(), checkEditableHeader)).optional(),
  ...placement,
};
const requestSchema = strictObject({ type: z.literal('requestHeaders'), ...headerKeys });
const responseSchema = strictObject({ type: z.literal('responseHeaders'), ...headerKeys });

function changesOf(config: z.output<typeof requestSchema>): Map<string, string | undefined> {
  return new Map([
    ...toArray(config.remove).map((name) => [name.toLowerCase(), undefined] as const),
    ...Object.entries(config.set ?? {}).map(([name, value]) => [name.toLowerCase(), value] as const),
  ]);
}

export const requestHeaders = {
  schema: requestSchema,
  describe: (config) => ({ sets: changesOf(config) }),
  create(config) {
    const changes = changesOf(config);
    return ({ request }) => {
      for (const [name, value] of changes) {
        if (value === undefined) request.removeHeader(name);
        else request.setHeader(name, value);
      }
      return undefined;
    };
  },
} satisfies FilterType<z.output<typeof requestSchema>>;

export const responseHeaders = {
  schema: responseSchema,
  create(config) {
    const edits = [
      ...toArray(config.remove).map((name) => headerEdit('remove', name)),
      ...Object.entries(config.set ?? {}).map(([name, value]) => headerEdit('set', name, value)),
    ];
    return (context) => void context.editResponse(edits);
  },
} satisfies FilterType<z.output<typeof responseSchema>>;
