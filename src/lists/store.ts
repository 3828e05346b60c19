import * as z from 'zod';
import type { ListType } from '../contracts/list.js';
import type { Store } from '../contracts/store.js';
import { strictObject } from '../policy/schema/builders.js';
import { fromStored } from '../session/stored-records.js';
import { UnavailableError } from '../util/unavailable-error.js';
import { listKeys } from './schema.js';

const schema = strictObject({ type: z.literal('store'), ...listKeys });

const SPACE = 'lists';

function parseEntries(value: string | undefined): string[] {
  const entries = fromStored<string[]>(value ?? '[]');
  if (Array.isArray(entries)) return entries;
  throw new UnavailableError("the list's record in the store cannot be read");
}

export async function storedEntries(store: Store, name: string): Promise<string[]> {
  return parseEntries(await store.get(SPACE, name));
}

export async function updateStoredEntries(
  store: Store,
  name: string,
  change: (entries: string[]) => string[],
): Promise<string[]> {
  for (;;) {
    const value = await store.get(SPACE, name);
    const entries = change(parseEntries(value));
    if (await store.swap(SPACE, name, value, { value: JSON.stringify(entries) })) return entries;
  }
}

export const storeList = {
  schema,
  defaultRefreshMs: 400,
  open(_config, { name, logger }, store) {
    let hadRecord: boolean | undefined;
    return async () => {
      const value = await store?.get(SPACE, name);
      // An emptied list keeps its record, so a missing record means that the store has lost its data.
      if (value === undefined && hadRecord)
        throw new UnavailableError('the list is gone from the store; add its entries again');
      if (value === undefined && hadRecord === undefined)
        logger.warn({ list: name, reason: 'the store has no such list, so it counts as empty' }, 'list');
      hadRecord = value !== undefined;
      return value ?? '[]';
    };
  },
} satisfies ListType<z.output<typeof schema>>;
