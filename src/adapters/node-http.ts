import {
  type IncomingMessage,
  type OutgoingHttpHeader,
  type OutgoingHttpHeaders,
  type ServerResponse,
  STATUS_CODES,
} from 'node:http';
import type { Reply } from '../decision/decision.js';
import { andThen } from '../decision/eventually.js';
import type { GateRequest } from '../decision/request-view.js';
import { applyEdits, type HeaderEdit } from '../decision/response-headers.js';
import type { Gate } from '../gate/gate.js';
import type { HeaderMap } from '../match/request.js';
import { pathOf, searchOf } from '../match/target.js';
import type { Principal } from '../policy/principal.js';

// What every host that runs on Node's request and response objects shares.

interface Admission {
  readonly gate: Gate;
  readonly method: string;
  readonly url: string;
  readonly earlier: Admission | undefined;
}

// Not a property: Express changes each request's prototype, which makes adding one cost microseconds.
const admissions = new WeakMap<IncomingMessage, Admission>();

type GuardedMessage = IncomingMessage & { principal?: Principal };

export function expectGate(gate: Gate): void {
  if (typeof gate?.decide !== 'function')
    throw new TypeError('protect takes a gate: write protect(await createGate(policy)).');
}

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
  };
}

export function sendReply(res: ServerResponse, { status, headers, withoutHeaders, body }: Reply): void {
  if (res.headersSent) {
    res.destroy();
    return;
  }
  for (const name of withoutHeaders) res.removeHeader(name);
  res.writeHead(status, STATUS_CODES[status], headers).end(body);
}

/** Decides a request, and either answers it or prepares it for the application and calls `proceed`. */
export function guard(
  gate: Gate,
  req: GuardedMessage,
  res: ServerResponse,
  url: string,
  proceed: (queryChanged: boolean) => void,
): void {
  const sent = toGateRequest(req, url);
  const earlier = admissions.get(req);
  // A gate that is mounted twice has already taken the credentials away, and must not run its filters again.
  for (let seen = earlier; seen; seen = seen.earlier) {
    if (seen.gate === gate && seen.url === url && seen.method === sent.method) {
      proceed(false);
      return;
    }
  }
  void andThen(gate.decide(sent), (decision) => {
    if (decision.status !== null) {
      sendReply(res, decision);
      return;
    }
    const { principal, request, responseHeaders, done } = decision;
    const queryChanged = request.url !== url && searchOf(request.url) !== searchOf(url);
    req.principal = principal;
    if (request.headers !== sent.headers) replaceHeaders(req, request.headers);
    if (queryChanged) req.url = withSearchOf(request.url, req.url ?? '');
    if (responseHeaders.length > 0) editWhenWritten(res, responseHeaders);
    if (done) whenClosed(res, done);
    admissions.set(req, {
      gate,
      method: sent.method,
      url: queryChanged ? withSearchOf(request.url, url) : url,
      earlier,
    });
    proceed(queryChanged);
  });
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

/** Node offers three views of the headers, and a removed credential must be gone from all of them. */
function replaceHeaders(req: IncomingMessage, wanted: HeaderMap): void {
  // Read first: Node builds it on demand, from the original length of `rawHeaders`.
  const { headers, rawHeaders, headersDistinct = {} } = req;
  const changed = new Set(
    [...Object.keys(headers), ...Object.keys(wanted)].filter((name) => headers[name] !== wanted[name]),
  );
  const lines = rawHeaders.filter((_line, at) => !changed.has((rawHeaders[at - (at % 2)] as string).toLowerCase()));
  for (const name of changed) {
    const value = wanted[name];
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

type GivenHeaders = OutgoingHttpHeaders | OutgoingHttpHeader[];

/** Edits wait for the last moment: libraries take a header that is already set for the application's choice. */
function editWhenWritten(res: ServerResponse, edits: readonly HeaderEdit[]): void {
  const writeHead: (status: number, message?: string) => ServerResponse = res.writeHead;
  res.writeHead = (status: number, second?: string | GivenHeaders, third?: GivenHeaders) => {
    const given = typeof second === 'string' ? third : (third ?? second);
    if (given) setGiven(res, given);
    applyEdits(edits, res);
    return typeof second === 'string' ? writeHead.call(res, status, second) : writeHead.call(res, status);
  };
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
