import { type OutgoingHttpHeader, type OutgoingHttpHeaders, type ServerResponse, STATUS_CODES } from 'node:http';
import type { HttpResponse } from '../../contracts/decision.js';
import { preparedLinesOf } from '../../http/prepared-headers.js';
import { applyEdits, type HeaderEdit } from '../../http/response-headers.js';
import { canWriteLines, writeHeadWithLines } from './internals.js';

type GivenHeaders = OutgoingHttpHeaders | OutgoingHttpHeader[];
type Write<Result = unknown> = (...args: unknown[]) => Result;

/**
 * Applies the edits only as the headers are written. Set earlier, libraries would take them for the application's own
 * choice.
 */
export function editWhenWritten(res: ServerResponse, source: { readonly edits: readonly HeaderEdit[] }): void {
  const writeHead = res.writeHead as Write<ServerResponse>;
  // Declared, and then assigned. V8 puts a function expression that is assigned to a property into its old generation,
  // from where it keeps the whole request alive until a full garbage collection.
  function writeEditedHead(status: number, second?: string | GivenHeaders, third?: GivenHeaders): ServerResponse {
    const given = typeof second === 'string' ? third : (third ?? second);
    // Fast path for Fastify, which passes every header here. Node is much quicker with one object than with `setHeader`.
    if (given && !Array.isArray(given) && areDefaults(source.edits) && res.getHeaderNames().length === 0) {
      const lines = typeof second !== 'string' && canWriteLines(writeHead) && preparedLinesOf(source.edits, given);
      if (lines) return writeHeadWithLines(res, status, given, lines);
      const headers = withDefaults(given, source.edits);
      return typeof second === 'string'
        ? writeHead.call(res, status, second, headers)
        : writeHead.call(res, status, headers);
    }
    if (given) setGivenHeaders(res, given);
    applyEdits(source.edits, res);
    return typeof second === 'string' ? writeHead.call(res, status, second) : writeHead.call(res, status);
  }
  res.writeHead = writeEditedHead;
}

function areDefaults(edits: readonly HeaderEdit[]): boolean {
  return edits.length > 0 && edits.every(({ action }) => action === 'default');
}

function withDefaults(given: OutgoingHttpHeaders, edits: readonly HeaderEdit[]): OutgoingHttpHeaders {
  const givenNames = Object.keys(given).map((name) => name.toLowerCase());
  const merged = Object.assign({}, given);
  for (const { name, value } of edits) if (!givenNames.includes(name)) merged[name] = value;
  return merged;
}

function setGivenHeaders(res: ServerResponse, given: GivenHeaders): void {
  if (!Array.isArray(given)) {
    for (const [name, value] of Object.entries(given)) res.setHeader(name, value as OutgoingHttpHeader);
    return;
  }
  const lines = (Array.isArray(given[0]) ? given.flat() : given) as string[];
  for (let index = 0; index < lines.length; index += 2) res.removeHeader(lines[index] as string);
  for (let index = 0; index < lines.length; index += 2)
    res.appendHeader(lines[index] as string, lines[index + 1] as string);
}

/**
 * Calls `getReplacement` as the response begins. If it returns a response, that is sent, and the application's writes
 * are discarded.
 */
export function replaceWhenWritten(
  res: ServerResponse,
  getReplacement: (status: number) => HttpResponse | undefined,
): void {
  const { writeHead, write, end } = res as unknown as Record<'writeHead' | 'write' | 'end', Write>;
  const initialHeaders = Object.entries(res.getHeaders());
  let state: 'waiting' | 'passing' | 'replaced' = 'waiting';

  function isReplaced(status: number): boolean {
    if (state !== 'waiting') return state === 'replaced';
    state = 'passing';
    const replacement = getReplacement(status);
    if (replacement === undefined) return false;
    for (const name of res.getHeaderNames()) res.removeHeader(name);
    for (const [name, value] of initialHeaders) if (value !== undefined) res.setHeader(name, value);
    for (const name of replacement.withoutHeaders) res.removeHeader(name);
    res.statusMessage = STATUS_CODES[replacement.status] ?? '';
    writeHead.call(res, replacement.status, replacement.headers);
    end.call(res, replacement.body);
    state = 'replaced';
    return true;
  }

  const discardWrite = <Result>(args: unknown[], result: Result): Result => {
    const callback = args.at(-1);
    if (typeof callback === 'function') process.nextTick(callback);
    return result;
  };
  // Not assigned one by one, for the reason given in `editWhenWritten`.
  Object.assign(res, {
    writeHead: (...args: unknown[]) => (isReplaced(Number(args[0])) ? res : writeHead.apply(res, args)),
    write: (...args: unknown[]) => (isReplaced(res.statusCode) ? discardWrite(args, true) : write.apply(res, args)),
    end: (...args: unknown[]) => (isReplaced(res.statusCode) ? discardWrite(args, res) : end.apply(res, args)),
  });
}
