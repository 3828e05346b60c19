import * as z from 'zod';
import type { ListType } from '../contracts/list.js';
import { fetchWhole } from '../outbound/fetch.js';
import { checked, editableHeaders, strict, timeout } from '../policy/schema/builders.js';
import { parseOutsideUrl, parseTimeout } from '../policy/values.js';
import { Outage } from '../util/unavailable-error.js';
import { listKeys } from './schema.js';
import { Snapshot } from './snapshot.js';

const schema = strict({
  type: z.literal('http'),
  url: checked(z.string(), parseOutsideUrl),
  headers: editableHeaders.optional(),
  timeout: timeout.optional(),
  ...listKeys,
});

export const http = {
  schema,
  refresh: 30_000,
  open:
    ({ url, headers = {}, timeout = '5s' }, { signal }) =>
    async () => {
      const target = new URL(url);
      const { response, text } = await fetchWhole(target, signal, { headers }, parseTimeout(timeout));
      // A 204 or a 206 would pass for a list that has lost its entries.
      if (response.status !== 200) throw new Outage(`${target.origin}${target.pathname} answered ${response.status}`);
      return new Snapshot(text, false);
    },
} satisfies ListType<z.output<typeof schema>>;
