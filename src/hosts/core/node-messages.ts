import { type IncomingMessage, type ServerResponse, STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import type { Decision, HttpResponse } from '../../contracts/decision.js';
import type { GateRequest } from '../../contracts/request-view.js';
import type { Engine } from '../../gate/engine.js';
import { bareQueryName } from '../../http/query.js';
import { pathOf, searchOf } from '../../http/target.js';
import type { Exchange } from '../../pipeline/exchange.js';
import type { Principal } from '../../policy/principal.js';
import { replaceHeaders } from './internals.js';

// Converts between Node's request and response objects and the gate's values.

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
    certificate: clientCertificateOf(socket),
  };
}

export function clientCertificateOf(socket: Socket | undefined): GateRequest['certificate'] {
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

/** Sets the principal on Node's request, and applies the gate's changes to its headers and query. */
export function applyToMessage(req: GuardedMessage, { principal, request, input }: Exchange): void {
  req.principal = principal;
  if (request.headers !== req.headers) {
    replaceHeaders(req, request.headers);
    request.adoptHeaders(req.headers);
  }
  if (request.url === input.url || searchOf(request.url) === searchOf(input.url)) return;
  req.url = withSearchOf(request.url, req.url ?? '');
  // Express and Fastify keep the target twice, and Express 4 has parsed the query before any middleware runs.
  if (req.originalUrl !== undefined) req.originalUrl = withSearchOf(request.url, req.originalUrl);
  if (Object.hasOwn(req, 'query')) deleteRemovedQueryParams(req.query, input.url, request.url);
}

/** Deletes the parameters that the gate has removed from a query object that a framework parsed earlier. */
export function deleteRemovedQueryParams(query: unknown, before: string, after: string): void {
  if (typeof query !== 'object' || query === null) return;
  const [original, remaining] = [new URLSearchParams(searchOf(before)), new URLSearchParams(searchOf(after))];
  for (const name of new Set(original.keys())) {
    if (original.getAll(name).length === remaining.getAll(name).length) continue;
    for (const key of [name, bareQueryName(name)]) {
      if (remaining.has(key)) Reflect.set(query, key, remaining.get(key));
      else Reflect.deleteProperty(query, key);
    }
  }
}

/** Returns the path of `target` with the query string of `source`. */
export function withSearchOf(source: string, target: string): string {
  return pathOf(target) + searchOf(source);
}

// The status that nginx logs when the client leaves before the response.
const CLIENT_CLOSED_REQUEST = 499;

export function whenClosed(res: ServerResponse, done: (status: number) => void): void {
  const report = (): void => done(res.headersSent || res.statusCode === 101 ? res.statusCode : CLIENT_CLOSED_REQUEST);
  if (res.destroyed) report();
  else res.once('close', report);
}

/** For a request that goes on only because of report mode: logs the response's status when it has ended. */
export function logAnswer(res: ServerResponse, { reporter }: Engine, exchange: Exchange, decision: Decision): void {
  whenClosed(res, (status) => reporter.reportAnswer(exchange, decision, status));
}
