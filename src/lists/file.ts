import { type BigIntStats, statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import * as z from 'zod';
import type { ListType } from '../contracts/list.js';
import { strictObject, text } from '../policy/schema/builders.js';
import { fileVersionOf, readTextFile } from '../util/text-file.js';
import { UNCHANGED } from './live-list.js';
import { listKeys } from './schema.js';
import { SourceText } from './source-text.js';

const schema = strictObject({ type: z.literal('file'), path: text, ...listKeys });

const SETTLE_MS = 250;
const MAX_TRIES = 8;

function statsOf(path: string): BigIntStats | undefined {
  try {
    return statSync(path, { bigint: true });
  } catch {
    // Reading the file reports the cause.
    return undefined;
  }
}

/** How long until the file has been unchanged for `SETTLE_MS`. Capped, since its mtime may lie in the future. */
function msUntilSettled(stats: BigIntStats | undefined): number {
  return stats?.isFile() ? Math.min(SETTLE_MS, Number(stats.mtimeMs) + SETTLE_MS - Date.now()) : 0;
}

export const file = {
  schema,
  defaultRefreshMs: 500,
  open(config, { resolve }) {
    const path = resolve(config.path);
    let lastRead: { readonly version: string; readonly inode: string | undefined } | undefined;
    let hasTried = false;
    return async () => {
      // Only the first load keeps the process alive: the start waits for it, perhaps with no other handle open.
      const ref = !hasTried;
      hasTried = true;
      for (let tries = 0; tries < MAX_TRIES; tries++) {
        const version = fileVersionOf(path);
        if (version === lastRead?.version) return UNCHANGED;
        const stats = statsOf(path);
        // The file may still be being written, so wait, and accept it only if it has not changed meanwhile.
        const waitMs = lastRead ? SETTLE_MS : msUntilSettled(stats);
        if (waitMs > 0) await sleep(waitMs, undefined, { ref });
        const text = readTextFile(path, config.path);
        if (fileVersionOf(path) !== version) continue;
        const inode = stats && `${stats.dev},${stats.ino}`;
        const writtenInPlace = lastRead !== undefined && inode === lastRead.inode;
        lastRead = { version, inode };
        return new SourceText(text, writtenInPlace);
      }
      throw new Error(`${config.path} keeps changing, and must stay unchanged for ${SETTLE_MS} ms to be read`);
    };
  },
} satisfies ListType<z.output<typeof schema>>;
