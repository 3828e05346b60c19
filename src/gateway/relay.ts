import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { type Duplex, PassThrough } from 'node:stream';
import type { Dispatcher } from 'undici';
import type { Pass, Refusal } from '../contracts/decision.js';
import type { RequestView } from '../contracts/request-view.js';
import { applyEdits, HeaderList } from '../http/response-headers.js';
import { messageOf } from '../util/redact.js';
import type { CallerHeaders } from './application-identity.js';
import { HOP_BY_HOP, hopByHopNamesIn } from './hop-by-hop.js';
import { tunnel } from './tunnel.js';
import { upstreamHeaders } from './upstream-headers.js';
import type { UpstreamServer } from './upstream-server.js';
import type { Upstream } from './upstreams.js';

export type PassToRelay = Pass & { readonly request: RequestView };

export interface RelayObserver {
  /** The upstream failed. The response may have begun. */
  onRelayFailure(refusal: Refusal, decision: PassToRelay, res: ServerResponse): void;
  /** The response is a WebSocket or an event stream, which has no end to wait for. */
  onStreamStart(res: ServerResponse): void;
}

const TIMEOUT_CODES: ReadonlySet<unknown> = new Set([
  'UND_ERR_CONNECT_TIMEOUT',
  'UND_ERR_HEADERS_TIMEOUT',
  'UND_ERR_BODY_TIMEOUT',
]);

const CLOSED_CODES: ReadonlySet<unknown> = new Set(['UND_ERR_SOCKET', 'ECONNRESET', 'EPIPE']);
// RFC 9110 §9.2.1. PUT and DELETE should be idempotent too, but many applications' are not.
const SAFE_METHODS: ReadonlySet<string> = new Set(['GET', 'HEAD', 'OPTIONS']);

const ADDITIVE_HEADERS: ReadonlySet<string> = new Set(['set-cookie', 'vary']);
const EMPTY_CHUNK = Buffer.alloc(0);

export function hasBody({ headers }: IncomingMessage): boolean {
  return headers['transfer-encoding'] !== undefined || Number(headers['content-length'] ?? 0) > 0;
}

function requireChunked(coding: string): void {
  if (coding.toLowerCase() !== 'chunked') throw new Error('it uses a transfer coding other than chunked');
}

/**
 * Sends one request to its upstream and streams the response back, as an undici handler, which copies no body. These are
 * undici 7's older callbacks. For the newer ones it also parses the headers into an object, which costs 4% of a
 * request and loses their letter case and order.
 */
export class Relay implements Dispatcher.DispatchHandler {
  private readonly req: IncomingMessage;
  private readonly res: ServerResponse;
  private readonly decision: PassToRelay;
  private readonly upstream: Upstream;
  private readonly observer: RelayObserver;
  private readonly options: Dispatcher.DispatchOptions;
  private server: UpstreamServer;
  /** The servers that are left to try. Undefined until the first has failed. */
  private alternatives: UpstreamServer[] | undefined = undefined;
  private isOnKeptConnection = false;
  /** Undefined until undici begins to write the request to the current server. */
  private abortRequest: ((reason: Error) => void) | undefined = undefined;
  private resumeResponse: (() => void) | undefined = undefined;
  private timesSent = 0;
  private hasAnswerBegun = false;
  private readonly body: PassThrough | undefined;
  private wroteBody = false;
  private isFinished = false;

  constructor(
    req: IncomingMessage,
    res: ServerResponse,
    decision: PassToRelay,
    caller: CallerHeaders,
    upstream: Upstream,
    observer: RelayObserver,
    { target, isWebSocket }: { readonly target: string; readonly isWebSocket: boolean },
  ) {
    this.req = req;
    this.res = res;
    this.decision = decision;
    this.upstream = upstream;
    this.observer = observer;
    this.server = upstream.nextServer();
    // undici destroys a body when the upstream fails, and the client must still get its 502.
    this.body = hasBody(req) ? req.pipe(new PassThrough()) : undefined;
    this.options = {
      method: decision.request.method,
      path: target,
      headers: upstreamHeaders(decision.request, caller, upstream.preserveHost) as string[],
      body: this.body ?? null,
      upgrade: isWebSocket ? 'websocket' : null,
      // undici reconnects when this changes, and would take it from the Host header. The connector sets the real one.
      servername: 'upstream',
    } as Dispatcher.DispatchOptions;
  }

  start(): void {
    this.res.on('close', () => {
      if (this.finish()) this.abort();
    });
    this.isOnKeptConnection = this.server.dispatch(this.options, this, true);
  }

  onConnect(abort: (reason: Error) => void): void {
    this.abortRequest = abort;
    this.timesSent++;
    if (this.isFinished) this.abort();
  }

  /** undici calls this at the first byte of a response. */
  onResponseStarted(): void {
    this.hasAnswerBegun = true;
  }

  /** `rawHeaders` are names and values in turn. As with `onData`, false would pause the response until `resume`. */
  onHeaders(status: number, rawHeaders: Buffer[], resume: () => void): boolean {
    if (status < 200) return true;
    const { res } = this;
    this.resumeResponse = resume;
    const headers = this.responseHeaders(rawHeaders, status);
    res.writeHead(status, headers.lines);
    if (status === 204 || status === 304) {
      // These statuses have no body, whatever Content-Length says, and undici would report the missing bytes as an
      // error.
      this.onComplete();
      return true;
    }
    if (headers.getHeader('content-type')?.startsWith('text/event-stream')) this.observer.onStreamStart(res);
    // Node delays the headers until the first chunk, which may come much later. An empty write sends them;
    // `flushHeaders` would re-encode them.
    process.nextTick(() => this.wroteBody || this.isFinished || res.write(EMPTY_CHUNK));
    return true;
  }

  onData(chunk: Buffer): boolean {
    const { res } = this;
    this.wroteBody = true;
    if (res.write(chunk)) return true;
    // undici's time-out does not run while the response is paused, so a client that stops reading needs its own.
    res.setTimeout(this.upstream.idleTimeout);
    res.once('drain', () => this.resumeResponse?.());
    return false;
  }

  onComplete(): void {
    if (this.finish()) this.res.end();
  }

  onUpgrade(status: number, rawHeaders: Buffer[], socket: Duplex): void {
    const lines = rawHeaders.map((line) => line.toString('latin1').toLowerCase());
    if (!lines.some((line, at) => at % 2 === 0 && line === 'upgrade' && lines[at + 1] === 'websocket')) {
      this.onError(new Error('it switched to a protocol other than WebSocket'));
    }
    if (!this.finish()) {
      socket.on('error', () => undefined).destroy();
      return;
    }
    this.res.statusCode = status;
    this.observer.onStreamStart(this.res);
    tunnel(
      this.req.socket,
      socket as Socket,
      this.responseHeaders(rawHeaders, status).lines,
      this.upstream.idleTimeout,
    );
  }

  onError(error: Error): void {
    if (this.isFinished || this.tryAgainAfter(error)) return;
    this.finish();
    const cause = (error as NodeJS.ErrnoException).code;
    const code = TIMEOUT_CODES.has(cause) ? 'gateway_timeout' : 'bad_gateway';
    const reason =
      cause === 'UND_ERR_HEADERS_OVERFLOW' ? 'its response headers are over maxResponseHeaderBytes' : messageOf(error);
    this.observer.onRelayFailure({ code, reason: `${this.server.name}: ${reason}` }, this.decision, this.res);
  }

  /**
   * Sends the request on a new connection, if none of it has been sent. A safe request without a body is also repeated,
   * once, if its connection has closed before any answer. Returns false if the failure is final.
   */
  private tryAgainAfter(error: Error): boolean {
    const { server, body } = this;
    const hasClosed = CLOSED_CODES.has((error as NodeJS.ErrnoException).code);
    if (this.abortRequest) {
      const isSafe = body === undefined && SAFE_METHODS.has(this.options.method);
      if (!isSafe || !hasClosed || this.hasAnswerBegun || this.timesSent > 1) return false;
      // A port forwarder accepts connections for a dead server, and then closes them.
      if (!this.isOnKeptConnection) server.markDown(error);
    } else if (body?.destroyed || body?.readableDidRead) return false;
    // A server may close a kept connection at any time, so it gets another try, after the others.
    this.alternatives ??= this.upstream
      .alternativesTo(server)
      .concat(hasClosed && this.isOnKeptConnection ? server : []);
    // Those that are down come last, since they may be back.
    const next = this.alternatives.sort((a, b) => Number(b.isUp()) - Number(a.isUp())).shift();
    if (next === undefined) return false;
    this.server = next;
    this.abortRequest = undefined;
    this.isOnKeptConnection = next.dispatch(this.options, this, false);
    return true;
  }

  private abort(): void {
    this.abortRequest?.(new Error('the client has disconnected'));
  }

  /** Marks the relay as finished. Returns false if it already was. */
  private finish(): boolean {
    if (this.isFinished) return false;
    this.isFinished = true;
    // Discard the part of the request body that the upstream did not read, so that the client's connection stays
    // usable.
    if (this.body) this.req.unpipe(this.body).resume();
    return true;
  }

  /**
   * Adds the headers that a `middleware` filter has set on `res`. The upstream's values win, as an application's would.
   */
  private mergeMiddlewareHeaders(headers: HeaderList): void {
    const { res } = this;
    for (const name of res.getHeaderNames()) {
      if (ADDITIVE_HEADERS.has(name) || !headers.hasHeader(name)) {
        for (const value of [res.getHeader(name)].flat()) headers.appendHeader(name, String(value));
      }
      res.removeHeader(name);
    }
  }

  private responseHeaders(raw: readonly Buffer[], status: number): HeaderList {
    const headers = new HeaderList();
    let hopByHopNames: readonly string[] = [];
    let length: string | undefined;
    for (let at = 0; at < raw.length; at += 2) {
      const name = (raw[at] as Buffer).toString('latin1');
      const value = (raw[at + 1] as Buffer).toString('latin1');
      const key = name.toLowerCase();
      if (key === 'content-length') length = value;
      else if (key === 'connection') hopByHopNames = hopByHopNames.concat(hopByHopNamesIn(value));
      else if (key === 'transfer-encoding' && status !== 101) requireChunked(value);
      // RFC 9110 §15.5.22: a 426 names the protocol that it wants.
      else if (!HOP_BY_HOP.has(key) || (key === 'upgrade' && status === 426)) headers.appendHeader(name, value, key);
    }
    for (const name of hopByHopNames) headers.removeHeader(name);
    this.mergeMiddlewareHeaders(headers);
    applyEdits(this.decision.responseHeaders, headers);
    // Content-Length goes last, because Node re-encodes a Content-Disposition that comes after it.
    if (length !== undefined) headers.appendHeader('Content-Length', length, 'content-length');
    return headers;
  }
}
