import * as z from 'zod';
import type { FilterType } from '../contracts/filter.js';
import { edit } from '../http/response-headers.js';
import { checked, editableHeaders, oneOrMany, strict } from '../policy/schema/builders.js';
import { checkEditableHeader } from '../policy/values.js';
import { many } from '../util/one-or-many.js';
import { placement } from './placement.js';

const keys = {
  set: editableHeaders.optional(),
  remove: oneOrMany(checked(z.string(), checkEditableHeader)).optional(),
  ...placement,
};
const requestSchema = strict({ type: z.literal('requestHeaders'), ...keys });
const responseSchema = strict({ type: z.literal('responseHeaders'), ...keys });

function changesOf(config: z.output<typeof requestSchema>): Map<string, string | undefined> {
  return new Map([
    ...many(config.remove).map((name) => [name.toLowerCase(), undefined] as const),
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
      ...many(config.remove).map((name) => edit('remove', name)),
      ...Object.entries(config.set ?? {}).map(([name, value]) => edit('set', name, value)),
    ];
    return (context) => void context.editResponse(edits);
  },
} satisfies FilterType<z.output<typeof responseSchema>>;
