import * as z from 'zod';
import type { ListType } from '../decision/parts.js';
import { strict, text } from '../policy/schema-parts.js';
import { readTextFile, stampOf } from '../policy/text-file.js';
import { listKeys } from './keys.js';
import { UNCHANGED } from './live-list.js';

const schema = strict({ type: z.literal('file'), path: text, ...listKeys });

export const file = {
  schema,
  refresh: 500,
  open(config, { resolve }) {
    const path = resolve(config.path);
    let [seen, read]: (string | undefined)[] = [];
    return () => {
      const [before, stamp] = [seen, stampOf(path)];
      seen = stamp;
      // A file that is still being written waits for the next look.
      if (read !== undefined && (stamp === read || stamp !== before)) return UNCHANGED;
      const content = readTextFile(path, config.path);
      read = stamp;
      return content;
    };
  },
} satisfies ListType<z.output<typeof schema>>;
