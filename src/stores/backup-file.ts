// A backup has one JSON value on each line: a header, an entry a line, and the SHA-256 of all the lines before.
// The checksum is of the lines in UTF-8 with LF, so it still holds for a copy that Git or PowerShell has converted.

import { createHash, randomUUID } from 'node:crypto';
import { type FileHandle, lstat, open, rename, rm } from 'node:fs/promises';
import * as z from 'zod';
import { FORMAT_VERSION } from '../contracts/store.js';
import { ParseError } from '../util/parse-error.js';
import { messageOf } from '../util/redact.js';
import { encodingOf, linesOf } from '../util/text-file.js';
import { DamagedStoreError, type StoreRecord } from './maintenance.js';

/** The version of the file's layout. `storeFormat` in the header is the version of the values in it. */
const BACKUP_VERSION = 1;
const HEADER_START = '{"gatechainBackup":';
const WRITE_SIZE = 64 * 1024;

const headerSchema = z.object({ gatechainBackup: z.int(), storeFormat: z.int() });
const recordSchema = z.strictObject({
  space: z.string(),
  key: z.string(),
  value: z.string(),
  owner: z.string().optional(),
  expiresAt: z.number().optional(),
});

const checksumLine = (sha256: string): string => JSON.stringify({ sha256 });

async function startsAsBackup(file: FileHandle): Promise<boolean> {
  const { buffer } = await file.read({ buffer: Buffer.alloc(64), position: 0 });
  return new TextDecoder(encodingOf(buffer)).decode(buffer).startsWith(HEADER_START);
}

function isSystemError(error: unknown): error is NodeJS.ErrnoException {
  return error instanceof Error && 'syscall' in error;
}

/** A mistyped name must not replace the policy, a device, or the store itself. */
async function checkTarget(path: string, replace: boolean): Promise<void> {
  // These may be absent or empty at the moment, and SQLite would lose writes or overwrite the backup.
  if (/-(wal|shm|journal)$/i.test(path))
    throw new ParseError(`${path} is named like a file that SQLite keeps beside a database.`, 'Name another file.');
  const stats = await lstat(path).catch((error: NodeJS.ErrnoException) => {
    if (error.code !== 'ENOENT') throw error;
  });
  if (!stats) return;
  if (!stats.isFile())
    throw new ParseError(`${path} is a folder, a link, a pipe or a device, so it is not replaced.`, 'Name a file.');
  if (!replace) throw existsError(path);
  const file = await open(path);
  try {
    if (stats.size > 0 && !(await startsAsBackup(file)))
      throw new ParseError(`${path} is not a backup, so it is not replaced.`, 'Name another file.');
  } finally {
    await file.close();
  }
}

function existsError(path: string): ParseError {
  return new ParseError(`${path} exists already. It has not been changed.`, 'Name another file, or add --replace.');
}

async function writeLines(file: FileHandle, records: AsyncIterable<StoreRecord>): Promise<void> {
  const hash = createHash('sha256');
  const header = { gatechainBackup: BACKUP_VERSION, storeFormat: FORMAT_VERSION, createdAt: new Date() };
  let text = `${JSON.stringify(header)}\n`;
  for await (const { space, key, value, owner, expiresAt } of records) {
    text += `${JSON.stringify({ space, key, value, owner, expiresAt })}\n`;
    if (text.length < WRITE_SIZE) continue;
    hash.update(text);
    await file.appendFile(text);
    text = '';
  }
  await file.appendFile(`${text}${checksumLine(hash.update(text).digest('hex'))}\n`);
  await file.sync();
}

/** Only the owner can read the file. It gets its name once it is whole, so an earlier backup stays until then. */
export async function writeBackup(path: string, records: AsyncIterable<StoreRecord>, replace: boolean): Promise<void> {
  const newPath = `${path}.${randomUUID()}.tmp`;
  let file: FileHandle | undefined;
  try {
    await checkTarget(path, replace);
    file = await open(newPath, 'wx', 0o600);
    await writeLines(file, records);
    // Fails if another program has taken the name meanwhile.
    if (!replace) await (await open(path, 'wx', 0o600)).close();
    await rename(newPath, path);
  } catch (error) {
    if (file) await rm(newPath, { force: true });
    if (!isSystemError(error)) throw error;
    if (error.code === 'EEXIST') throw existsError(path);
    throw new ParseError(
      `${path} cannot be written: ${messageOf(error)}`,
      'Name a file in a folder that this user can write, on a disk with room.',
    );
  } finally {
    await file?.close();
  }
}

function parseLine<Value>(schema: z.ZodType<Value>, line: string): Value | undefined {
  try {
    return schema.parse(JSON.parse(line));
  } catch {
    // The parser's message is dropped, since it quotes the line.
    return undefined;
  }
}

async function* recordsIn(file: FileHandle, path: string): AsyncGenerator<StoreRecord> {
  const damaged = (how: string): ParseError =>
    new DamagedStoreError(`The backup ${path} ${how}.`, 'Use another backup.');
  const hash = createHash('sha256');
  let [lineNumber, hasEnded] = [0, false];
  for await (const line of linesOf(file.createReadStream({ autoClose: false, start: 0 }))) {
    if (hasEnded && line.trim() === '') continue;
    if (hasEnded) throw damaged('is damaged: it goes on after its checksum');
    if (++lineNumber === 1) {
      const header = parseLine(headerSchema, line);
      if (header === undefined) throw damaged('is damaged or cut short in line 1');
      if (header.gatechainBackup !== BACKUP_VERSION || header.storeFormat !== FORMAT_VERSION)
        throw new ParseError(
          `The backup ${path} has version ${header.gatechainBackup} and store format ${header.storeFormat}, and this release reads version ${BACKUP_VERSION} and store format ${FORMAT_VERSION}.`,
          'Use the newer release that wrote it.',
        );
    } else if (line.startsWith('{"sha256":')) {
      if (line !== checksumLine(hash.copy().digest('hex'))) throw damaged('is damaged: its checksum does not match');
      hasEnded = true;
    } else {
      const record = parseLine(recordSchema, line);
      if (record === undefined) throw damaged(`is damaged or cut short in line ${lineNumber}`);
      if ((record.expiresAt ?? Infinity) > Date.now()) yield record;
    }
    hash.update(`${line}\n`);
  }
  if (!hasEnded) throw damaged('is cut short: it has no checksum at its end');
}

/** Reads the whole file once, and only if it is sound gives its unexpired entries to `work`. */
export async function withBackup<Result>(
  path: string,
  work: (records: AsyncIterable<StoreRecord>) => Promise<Result>,
): Promise<Result> {
  let file: FileHandle | undefined;
  try {
    try {
      file = await open(path);
      if (!(await startsAsBackup(file)))
        throw new ParseError(`${path} is not a backup.`, 'Name a file that `gatechain store backup` has written.');
      for await (const _ of recordsIn(file, path));
    } catch (error) {
      if (!isSystemError(error)) throw error;
      throw new ParseError(`${path} cannot be read: ${messageOf(error)}`, 'Name a backup that this user can read.');
    }
    return await work(recordsIn(file, path));
  } finally {
    await file?.close();
  }
}
