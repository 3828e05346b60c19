import * as z from 'zod';
import type { Refusal } from '../contracts/decision.js';
import type { FilterType } from '../contracts/filter.js';
import { headerName, oneOrManyNonEmpty, strictObject, text } from '../policy/schema/builders.js';
import { toArray } from '../util/one-or-many.js';
import { placement } from './placement.js';

const schema = strictObject({
  type: z.literal('requireHeader'),
  name: headerName,
  oneOf: oneOrManyNonEmpty(text).optional(),
  ...placement,
});

export const requireHeader = {
  schema,
  describe: ({ name, oneOf }) => ({ requires: { name: name.toLowerCase(), value: toArray(oneOf)[0] ?? 'a' } }),
  create(config, { name }) {
    const header = config.name.toLowerCase();
    const allowed = config.oneOf === undefined ? undefined : new Set(toArray(config.oneOf));
    // The refusal quotes neither the value sent nor the allowed values: the header may be a shared secret.
    const refusal = (reason: string): Refusal => ({
      code: 'header_required',
      reason: `filter ${name}: the header ${config.name} ${reason}`,
      detail: `The header ${config.name} ${reason}.`,
    });
    const [missingRefusal, unlistedRefusal] = [refusal('is required'), refusal('has a value that is not allowed')];
    // Offline commands leave a secret's placeholder unfilled, so they cannot tell whether the value is allowed.
    const hasUnfilledPlaceholder = toArray(config.oneOf).some((value) => value.includes('${'));
    return (context) => {
      const { request } = context;
      const value = request.header(header);
      if (!value) return missingRefusal;
      request.removeLookalikes(header);
      return allowed === undefined || allowed.has(value) || (hasUnfilledPlaceholder && context.markUndecided())
        ? undefined
        : unlistedRefusal;
    };
  },
} satisfies FilterType<z.output<typeof schema>>;
