import type { EventEmitter } from 'node:events';
import { IncomingMessage, type OutgoingHttpHeaders, Server, ServerResponse } from 'node:http';
import { Socket } from 'node:net';
import type { HeaderMap } from '../../http/headers.js';
import { once } from '../../util/memoize.js';
import { unsupportedVersion } from './setup-checks.js';

// Every use that the hosts make of the private or undocumented API of Node, and of @hono/node-server.

const VERSIONS_TRIED = '20.20, 26.10';

/**
 * Uses `socket.server`, the only way from a request to its server. Only the warnings about unguarded listeners depend on it, and
 * it needs a live connection, so it is not checked.
 */
export function serverOf(socket: Socket | undefined): object | undefined {
  return (socket as { server?: object } | undefined)?.server;
}

/**
 * Whether the server's `request` listener was set, or replaced, after the server was created. Relies on `eventNames`
 * listing events in the order in which they got their listeners. Only a warning depends on it.
 */
export function hasLateRequestListener(server: EventEmitter): boolean {
  const names = server.eventNames();
  // The constructors of the HTTPS and HTTP/2 servers add this listener after the one for requests.
  if (!(server instanceof Server)) return names.slice(0, names.indexOf('request') + 1).includes('tlsClientError');
  return names.indexOf('request') > new Server(() => undefined).eventNames().indexOf('request');
}

/**
 * Node offers three views of the headers, and a removed credential must be gone from all of them. There is no API for
 * that, so this relies on each view being a cached object that can be edited in place.
 */
export function replaceHeaders(req: IncomingMessage, newHeaders: HeaderMap): void {
  // Read `headersDistinct` before editing: Node builds it on demand, from the original length of `rawHeaders`.
  const { headers, rawHeaders, headersDistinct = {} } = req;
  const changedNames = new Set(
    [...Object.keys(headers), ...Object.keys(newHeaders)].filter((name) => headers[name] !== newHeaders[name]),
  );
  const lines = rawHeaders.filter(
    (_line, index) => !changedNames.has((rawHeaders[index - (index % 2)] as string).toLowerCase()),
  );
  for (const name of changedNames) {
    const value = newHeaders[name];
    if (value === undefined) {
      delete headers[name];
      delete headersDistinct[name];
    } else {
      headers[name] = value;
      headersDistinct[name] = [value].flat();
      lines.push(name, String(value));
    }
  }
  rawHeaders.splice(0, rawHeaders.length, ...lines);
}

const nodeWriteHead: (status: number, headers: OutgoingHttpHeaders) => ServerResponse =
  ServerResponse.prototype.writeHead;

/** Like `writeHead`, but also sends header lines that are already text. Adds them to the status line in `_storeHeader`. */
export function writeHeadWithLines(
  res: ServerResponse,
  status: number,
  headers: OutgoingHttpHeaders,
  lines: string,
): ServerResponse {
  const internal = res as unknown as { _storeHeader(statusLine: string, headers: unknown): void };
  const storeHeader = internal._storeHeader;
  const storeWithLines: typeof storeHeader = (statusLine, all) => storeHeader.call(res, statusLine + lines, all);
  internal._storeHeader = storeWithLines;
  try {
    return nodeWriteHead.call(res, status, headers);
  } finally {
    internal._storeHeader = storeHeader;
  }
}

/**
 * Whether `writeHeadWithLines` can stand in for this `writeHead`. It cannot for a wrapper, for HTTP/2 or for Fastify's
 * `inject`, which must see each header.
 */
export function canWriteLines(writeHead: unknown): boolean {
  return doesNodeSendLines() && writeHead === nodeWriteHead;
}

/** Tries `writeHeadWithLines` on a response that has no connection. */
const doesNodeSendLines = once((): boolean => {
  try {
    const res = writeHeadWithLines(new ServerResponse(new IncomingMessage(new Socket())), 200, { b: 2 }, 'a: 1\r\n');
    return String(Reflect.get(res, '_header')).startsWith('HTTP/1.1 200 OK\r\na: 1\r\nb: 2\r\n');
  } catch {
    return false;
  }
});

/** Uses `socket._httpMessage` to tell whether the socket still owes a response to an earlier, pipelined request. */
export function hasPendingResponse(socket: Socket): boolean {
  return Boolean((socket as { _httpMessage?: unknown })._httpMessage);
}

/**
 * Node gives an upgrade no response object, but the gate needs one to refuse it. Uses `assignSocket` and `shouldKeepAlive`, as
 * Node's own server does.
 */
export function createUpgradeResponse(req: IncomingMessage, socket: Socket): ServerResponse {
  const res = new ServerResponse(req);
  res.shouldKeepAlive = false;
  res.assignSocket(socket);
  return res;
}

/** Uses `detachSocket` to free the socket for the application's `upgrade` listeners. */
export function releaseUpgradeSocket(res: ServerResponse, socket: Socket): void {
  res.detachSocket(socket);
}

/** Tries `replaceHeaders` on a request that has no connection. Returns a message if it does not work. */
export function findHeaderProblem(): string | undefined {
  try {
    const req = new IncomingMessage(new Socket());
    Object.assign(req, { headers: { a: '1' }, headersDistinct: { a: ['1'] }, rawHeaders: ['A', '1'] });
    replaceHeaders(req, {});
    if (!req.headers.a && !req.headersDistinct.a && req.rawHeaders.length === 0) return undefined;
  } catch {
    // Reported below.
  }
  return unsupportedVersion('Node', "a credential cannot be removed from a request's headers", VERSIONS_TRIED);
}

/** For the hosts that run on Node's request and response to call at mount. */
export function assertHeadersEditable(): void {
  const problem = findHeaderProblem();
  if (problem) throw new Error(problem);
}

/** Tries the functions for upgrades on a socket that is not connected. */
export function assertUpgradesGuardable(): void {
  try {
    const socket = new Socket();
    const res = createUpgradeResponse(new IncomingMessage(socket), socket);
    const wasAttached = hasPendingResponse(socket);
    releaseUpgradeSocket(res, socket);
    if (wasAttached && !hasPendingResponse(socket)) return;
  } catch {
    // Reported below.
  }
  throw new Error(unsupportedVersion('Node', "a response cannot be attached to an upgrade's socket", VERSIONS_TRIED));
}

/**
 * The text of a `Response` of @hono/node-server, which keeps `[status, body, headers]` under a symbol until `body` is read.
 * Reading `body` builds a stream, and that costs more than all the rest of a request. Undefined for any other response.
 */
export function bufferedBodyOf(response: Response): string | undefined {
  const key = Object.getOwnPropertySymbols(response).find(({ description }) => description === 'cache');
  const parts: unknown = key && Reflect.get(response, key);
  const isKnownForm = Array.isArray(parts) && parts.length === 3 && parts[0] === response.status;
  return isKnownForm && typeof parts[1] === 'string' ? parts[1] : undefined;
}
