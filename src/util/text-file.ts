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

/** UTF-16 is known by its byte-order mark, which Notepad and Windows PowerShell's `>` write. */
export function encodingOf([first, second]: Uint8Array): 'utf-8' | 'utf-16le' | 'utf-16be' {
  return first === 0xff && second === 0xfe ? 'utf-16le' : first === 0xfe && second === 0xff ? 'utf-16be' : 'utf-8';
}

/** Text as editors save it: UTF-8, or UTF-16 with its byte-order mark, with any line ends. */
export function decodeText(bytes: Buffer, name: string): string {
  const text = new TextDecoder(encodingOf(bytes))
    .decode(bytes)
    .replace(/\r\n?/g, '\n')
    // Files that have been joined have a byte-order mark each.
    .replace(/^\ufeff+/gm, '');
  const invalid = [text.indexOf('\ufffd'), text.indexOf('\0')].filter((index) => index >= 0);
  if (invalid.length === 0) return text;
  if (isDer(bytes))
    throw new ParseError(
      `${name} is a key or certificate in a binary form (DER or PKCS #12).`,
      'Convert it to PEM: `openssl x509 -inform der -in FILE` for a certificate, `openssl pkey -inform der -in FILE` for a key (with -pubin for a public one), or `openssl pkcs12 -nodes -in FILE` for a .pfx or .p12.',
    );
  const line = text.slice(0, Math.min(...invalid)).split('\n').length;
  throw new ParseError(`${name} is not UTF-8 text: see line ${line}.`, 'Save it as UTF-8.');
}

/** Whether the bytes start an ASN.1 SEQUENCE, with a length in the long form or one that fits the file (X.690 §8.1.3). */
function isDer(bytes: Buffer): boolean {
  const [tag, length = 0] = bytes;
  return tag === 0x30 && (length === bytes.length - 2 || (length >= 0x80 && length <= 0x82));
}

/**
 * The lines of a text of any size, which end in LF or CRLF. Not `readline`, which in some versions of Node also ends a
 * line at U+2028. JSON leaves that unescaped.
 */
export async function* linesOf(stream: AsyncIterable<Buffer>, maxLineLength = Infinity): AsyncGenerator<string> {
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  let unfinished = '';
  for await (const chunk of stream) {
    decoder ??= new TextDecoder(encodingOf(chunk));
    const lines = decoder.decode(chunk, { stream: true }).split('\n');
    lines[0] = unfinished + lines[0];
    unfinished = (lines.pop() ?? '').slice(0, maxLineLength);
    for (const line of lines) yield line.endsWith('\r') ? line.slice(0, -1) : line;
  }
  if (unfinished !== '') yield unfinished;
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
