import { type IncomingMessage, type ServerResponse, STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import type { HttpResponse } from '../../contracts/decision.js';
import type { GateRequest } from '../../contracts/request-view.js';
import { bareQueryName } from '../../http/query.js';
import { pathOf, searchOf } from '../../http/target.js';
import type { Exchange } from '../../pipeline/exchange.js';
import type { Principal } from '../../policy/principal.js';
import { replaceHeaders } from './internals.js';

// From Node's request and response objects to the gate's values, and back.

export type GuardedMessage = IncomingMessage & { principal?: Principal; originalUrl?: string; query?: unknown };

export function toGateRequest(req: IncomingMessage, url: string): GateRequest {
  const { socket } = req;
  return {
    method: req.method ?? '',
    url,
    headers: req.headers,
    rawHeaders: req.rawHeaders,
    ip: socket.remoteAddress,
    port: socket.localPort,
    secure: 'encrypted' in socket,
    certificate: certificateOn(socket),
  };
}

export function certificateOn(socket: Socket | undefined): GateRequest['certificate'] {
  if (socket === undefined || !('encrypted' in socket)) return undefined;
  const tls = socket as TLSSocket;
  return () => {
    const certificate = tls.getPeerX509Certificate();
    return certificate && (tls.authorized ? certificate : String(tls.authorizationError));
  };
}

export function sendResponse(res: ServerResponse, { status, headers, withoutHeaders, body }: HttpResponse): void {
  if (res.headersSent) {
    res.destroy();
    return;
  }
  for (const name of withoutHeaders) res.removeHeader(name);
  res.writeHead(status, STATUS_CODES[status], headers).end(body);
}

/** Makes the request what the gate has left of it. */
export function applyToMessage(req: GuardedMessage, { principal, request, input }: Exchange): void {
  req.principal = principal;
  if (request.headers !== req.headers) {
    replaceHeaders(req, request.headers);
    request.adopt(req.headers);
  }
  if (request.url === input.url || searchOf(request.url) === searchOf(input.url)) return;
  req.url = withSearchOf(request.url, req.url ?? '');
  // Express and Fastify keep the target twice, and Express 4 has parsed the query before any middleware runs.
  if (req.originalUrl !== undefined) req.originalUrl = withSearchOf(request.url, req.originalUrl);
  if (Object.hasOwn(req, 'query')) forgetRemovedQuery(req.query, input.url, request.url);
}

/** Takes what the gate has removed from the query out of an object that a framework parsed before. */
export function forgetRemovedQuery(query: unknown, before: string, after: string): void {
  if (typeof query !== 'object' || query === null) return;
  const [earlier, now] = [new URLSearchParams(searchOf(before)), new URLSearchParams(searchOf(after))];
  for (const name of new Set(earlier.keys())) {
    if (earlier.getAll(name).length === now.getAll(name).length) continue;
    for (const key of [name, bareQueryName(name)]) {
      if (now.has(key)) Reflect.set(query, key, now.get(key));
      else Reflect.deleteProperty(query, key);
    }
  }
}

export function withSearchOf(source: string, target: string): string {
  return pathOf(target) + searchOf(source);
}

// As nginx logs a request whose client left before the answer.
const CLIENT_LEFT = 499;

export function whenClosed(res: ServerResponse, done: (status: number) => void): void {
  const report = (): void => done(res.headersSent || res.statusCode === 101 ? res.statusCode : CLIENT_LEFT);
  if (res.destroyed) report();
  else res.once('close', report);
}
