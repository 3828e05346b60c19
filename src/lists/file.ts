import { setTimeout as sleep } from 'node:timers/promises';
import * as z from 'zod';
import type { ListType } from '../decision/parts.js';
import { strict, text } from '../policy/schema-parts.js';
import { readTextFile, stampOf } from '../policy/text-file.js';
import { listKeys } from './keys.js';
import { UNCHANGED } from './live-list.js';

const schema = strict({ type: z.literal('file'), path: text, ...listKeys });

const SETTLE_MS = 250;
const MOST_TRIES = 8;

export const file = {
  schema,
  refresh: 500,
  open(config, { resolve }) {
    const path = resolve(config.path);
    let read: string | undefined;
    return async () => {
      for (let tries = 0; tries < MOST_TRIES; tries++) {
        const stamp = stampOf(path);
        if (stamp === read) return UNCHANGED;
        // A file that is still being written must first come to rest.
        if (read !== undefined) await sleep(SETTLE_MS, undefined, { ref: false });
        const content = readTextFile(path, config.path);
        if (stampOf(path) !== stamp) continue;
        read = stamp;
        return content;
      }
      throw new Error(`${config.path} keeps changing, and must rest for ${SETTLE_MS} ms to be read`);
    };
  },
} satisfies ListType<z.output<typeof schema>>;
