import { type OutgoingHttpHeader, type OutgoingHttpHeaders, type ServerResponse, STATUS_CODES } from 'node:http';
import type { HttpResponse } from '../../contracts/decision.js';
import { applyEdits, type HeaderEdit } from '../../http/response-headers.js';

type GivenHeaders = OutgoingHttpHeaders | OutgoingHttpHeader[];
type Write<Result = unknown> = (...args: unknown[]) => Result;

/** Edits wait for the last moment: libraries take a header that is already set for the application's choice. */
export function editWhenWritten(res: ServerResponse, source: { readonly edits: readonly HeaderEdit[] }): void {
  const writeHead = res.writeHead as Write<ServerResponse>;
  res.writeHead = (status: number, second?: string | GivenHeaders, third?: GivenHeaders) => {
    const given = typeof second === 'string' ? third : (third ?? second);
    // As Fastify calls it. Node is much quicker with headers that all come at once.
    if (given && !Array.isArray(given) && areDefaults(source.edits) && res.getHeaderNames().length === 0) {
      const all = withDefaults(given, source.edits);
      return typeof second === 'string' ? writeHead.call(res, status, second, all) : writeHead.call(res, status, all);
    }
    if (given) setGiven(res, given);
    applyEdits(source.edits, res);
    return typeof second === 'string' ? writeHead.call(res, status, second) : writeHead.call(res, status);
  };
}

function areDefaults(edits: readonly HeaderEdit[]): boolean {
  return edits.length > 0 && edits.every(({ action }) => action === 'default');
}

function withDefaults(given: OutgoingHttpHeaders, edits: readonly HeaderEdit[]): OutgoingHttpHeaders {
  const taken = Object.keys(given).map((name) => name.toLowerCase());
  const all = Object.assign({}, given);
  for (const { name, value } of edits) if (!taken.includes(name)) all[name] = value;
  return all;
}

function setGiven(res: ServerResponse, given: GivenHeaders): void {
  if (!Array.isArray(given)) {
    for (const [name, value] of Object.entries(given)) res.setHeader(name, value as OutgoingHttpHeader);
    return;
  }
  const lines = (Array.isArray(given[0]) ? given.flat() : given) as string[];
  for (let at = 0; at < lines.length; at += 2) res.removeHeader(lines[at] as string);
  for (let at = 0; at < lines.length; at += 2) res.appendHeader(lines[at] as string, lines[at + 1] as string);
}

/** Asks `instead` as the response begins. If it gives a reply, that is sent, and nothing that the application writes. */
export function replaceWhenWritten(res: ServerResponse, instead: (status: number) => HttpResponse | undefined): void {
  const own = res as unknown as Record<'writeHead' | 'write' | 'end', Write>;
  const { writeHead, write, end } = own;
  const before = Object.entries(res.getHeaders());
  let state: 'waiting' | 'passing' | 'replaced' = 'waiting';

  function isReplaced(status: number): boolean {
    if (state !== 'waiting') return state === 'replaced';
    state = 'passing';
    const reply = instead(status);
    if (reply === undefined) return false;
    for (const name of res.getHeaderNames()) res.removeHeader(name);
    for (const [name, value] of before) if (value !== undefined) res.setHeader(name, value);
    for (const name of reply.withoutHeaders) res.removeHeader(name);
    res.statusMessage = STATUS_CODES[reply.status] ?? '';
    writeHead.call(res, reply.status, reply.headers);
    end.call(res, reply.body);
    state = 'replaced';
    return true;
  }

  const dropped = <Result>(args: unknown[], result: Result): Result => {
    const callback = args.at(-1);
    if (typeof callback === 'function') process.nextTick(callback);
    return result;
  };
  own.writeHead = (...args) => (isReplaced(Number(args[0])) ? res : writeHead.apply(res, args));
  own.write = (...args) => (isReplaced(res.statusCode) ? dropped(args, true) : write.apply(res, args));
  own.end = (...args) => (isReplaced(res.statusCode) ? dropped(args, res) : end.apply(res, args));
}
