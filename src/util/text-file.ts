import { closeSync, openSync, readSync, statSync } from 'node:fs';
import { ParseError } from './parse-error.js';

const MAX_FILE_BYTES = 16 * 1024 * 1024;

const CAUSES: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such file',
  EISDIR: 'it is a folder',
  EACCES: 'permission is denied',
};

/** Throws a `ParseError`, in which the file is called `name`. */
export function readTextFile(path: string, name: string): string {
  return decodeText(readBytes(path, name), name);
}

/** A stamp that changes when the file is written or replaced by rename, or when a symlink in its path is swapped. */
export function fileVersionOf(path: string): string {
  try {
    const stats = statSync(path);
    // A pipe cannot be read again.
    return stats.isFile() ? [stats.dev, stats.ino, stats.size, stats.mtimeMs, stats.ctimeMs].join() : 'no file';
  } catch {
    return 'missing';
  }
}

/** Text as editors save it: UTF-8, or UTF-16 with its byte-order mark, with any line ends. */
export function decodeText(bytes: Buffer, name: string): string {
  const byteOrderMark = bytes.subarray(0, 2).toString('hex');
  const encoding = byteOrderMark === 'fffe' ? 'utf-16le' : byteOrderMark === 'feff' ? 'utf-16be' : 'utf-8';
  const text = new TextDecoder(encoding).decode(bytes).replace(/\r\n?/g, '\n');
  const firstInvalid = Math.max(text.indexOf('\ufffd'), text.indexOf('\0'));
  if (firstInvalid >= 0) {
    const line = text.slice(0, firstInvalid).split('\n').length;
    throw new ParseError(`${name} is not UTF-8 text: see line ${line}.`, 'Save it as UTF-8.');
  }
  return text;
}

// Read in chunks, because a pipe or a device has no size to check first.
function readBytes(path: string, name: string): Buffer {
  const chunks: Buffer[] = [];
  let total = 0;
  let descriptor: number | undefined;
  try {
    descriptor = openSync(path, 'r');
    for (let count = 1; count > 0 && total <= MAX_FILE_BYTES; total += count) {
      const chunk = Buffer.allocUnsafe(64 * 1024);
      count = readSync(descriptor, chunk);
      chunks.push(chunk.subarray(0, count));
    }
  } catch (error) {
    const code = (error as NodeJS.ErrnoException).code ?? 'unknown error';
    throw new ParseError(
      `Cannot read ${name}: ${CAUSES[code] ?? code}.`,
      `Check the path. It was looked for at ${path}.`,
    );
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
  if (total > MAX_FILE_BYTES)
    throw new ParseError(`${name} is larger than 16 MiB.`, 'Check that it is the right file.');
  return Buffer.concat(chunks);
}
