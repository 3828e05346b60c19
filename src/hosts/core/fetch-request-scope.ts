import type { IncomingMessage } from 'node:http';
import type { Decision, Pass, Refusal } from '../../contracts/decision.js';
import type { GateRequest } from '../../contracts/request-view.js';
import type { Engine } from '../../gate/engine.js';
import { headerValue } from '../../http/headers.js';
import { applyEdits, type HeaderEdit } from '../../http/response-headers.js';
import { authorityIn, originForm, searchOf } from '../../http/target.js';
import type { Exchange, HostBridge } from '../../pipeline/exchange.js';
import { andThen, type MaybePromise } from '../../util/maybe-promise.js';
import { toResponse } from './access-denied.js';
import type { CurrentRequest } from './current-request.js';
import { findHeaderProblem, replaceHeaders, serverOf } from './internals.js';
import { certificateOn, withSearchOf } from './node-messages.js';
import { findNodeScope } from './node-request-scope.js';
import { peekAtRequest } from './peek-body.js';
import { oncePer, warnAndRefuse } from './setup-checks.js';
import { watchForUpgrades } from './upgrade-watch.js';

/** What a `Request` does not say of its connection. */
export type Connection = Pick<GateRequest, 'ip' | 'port' | 'secure'>;

export interface Arrival {
  /** Node's own request, where the server offers it. */
  readonly incoming?: IncomingMessage | undefined;
  readonly connection?: Connection | undefined;
  /** The target that the router will use, when it is not that of the URL. */
  readonly target?: string | undefined;
  readonly fault?: Refusal | undefined;
}

const visits = new WeakMap<Request, FetchRequestScope>();

// Not checked at mount, since only a request shows whether this host runs on Node's server.
const refusalForNodeVersion = oncePer((_engine: Engine) => warnAndRefuse(findHeaderProblem()));

/** @hono/node-server hands Node's request over beside the `Request`. */
export function incomingOf(bindings: unknown): IncomingMessage | undefined {
  const incoming = (bindings as { incoming?: IncomingMessage } | undefined)?.incoming;
  return incoming?.socket && incoming.rawHeaders ? incoming : undefined;
}

/** One request's way through one gate, in a host that runs on `Request` and `Response`. */
export class FetchRequestScope implements CurrentRequest {
  readonly engine: Engine;
  readonly exchange: Exchange;
  /** What the application must be given. */
  request: Request;
  /** What the gate answers in the application's place. */
  answer: Response | undefined = undefined;
  /** The same request's scope in another gate that is mounted further out. */
  outer: FetchRequestScope | undefined = undefined;
  private release: (() => void) | undefined = undefined;
  private pass: Pass | undefined = undefined;
  /** The visit of the request after a rewrite, and the response with which this one has ended. */
  private inner: FetchRequestScope | undefined = undefined;
  private response: Response | undefined = undefined;

  private constructor(engine: Engine, exchange: Exchange, request: Request) {
    this.engine = engine;
    this.exchange = exchange;
    this.request = request;
  }

  static begin(
    engine: Engine,
    guardsRoutes: boolean,
    request: Request,
    arrival: Arrival,
  ): MaybePromise<FetchRequestScope> {
    const known = visits.get(request);
    // protectUpgrades may have seen it first.
    const before = known ?? (arrival.incoming && findNodeScope(arrival.incoming));
    const earlier = before?.engine === engine ? before.exchange : undefined;
    const host: HostBridge = {
      guardsRoutes,
      sentAuthority: authoritySentIn(arrival.incoming),
      url: request.url,
      peekBody: (limit) => peekAtRequest(request, limit),
    };
    const exchange = engine.begin(toGateRequest(request, arrival, earlier?.input), host, earlier);
    const scope = new FetchRequestScope(engine, exchange, request);
    if (known && earlier) known.inner = scope;
    watchForUpgrades(serverOf(arrival.incoming?.socket));
    if (!earlier) scope.release = engine.current.hold();
    const refusal = arrival.fault ?? (arrival.incoming && refusalForNodeVersion(engine));
    const decision = refusal ? engine.overrule(exchange, refusal) : engine.decide(exchange);
    return andThen(decision, (settled) => scope.carryOut(settled, arrival.incoming));
  }

  /** Whether it is the response to the rewritten request, which has been judged and edited. Hono may have copied it. */
  isFromRewrite({ status, body }: Response): boolean {
    const response = this.inner?.answer ?? this.inner?.response;
    return response !== undefined && response.status === status && response.body === body;
  }

  /** Gives the application's response the policy's headers. A refusal has them already. */
  finish(response: Response, isRefusal = false): Response {
    const { responseHeaders = [], done } = this.pass ?? {};
    const isReady = isRefusal || responseHeaders.length === 0 || (this.inner && this.isFromRewrite(response));
    this.response = isReady ? response : withEdits(response, responseHeaders);
    done?.(response.status);
    this.end();
    return this.response;
  }

  /** The application has thrown. */
  fail(): void {
    this.pass?.done?.(500);
    this.end();
  }

  /** Its policy is no longer needed. */
  end(): void {
    this.release?.();
    this.release = undefined;
  }

  private carryOut(decision: Decision, incoming: IncomingMessage | undefined): this {
    if (decision.status !== null) {
      this.answer = toResponse(decision);
      this.end();
      return this;
    }
    this.pass = decision;
    this.request = cleaned(this.request, this.exchange, incoming);
    visits.set(this.request, this);
    return this;
  }
}

/** A `Request` has no `:authority`, and does not show the form of its target. */
function authoritySentIn(incoming: IncomingMessage | undefined): string | undefined {
  if (incoming === undefined) return undefined;
  return incoming.httpVersionMajor === 2
    ? headerValue(incoming.headers, ':authority')
    : authorityIn(incoming.url ?? '');
}

function toGateRequest(
  request: Request,
  { incoming, connection, target }: Arrival,
  earlier?: GateRequest,
): GateRequest {
  const { url, method } = request;
  const headers: Record<string, string | string[]> = Object.fromEntries(request.headers);
  headers.host ??= authoritySentIn(incoming) ?? new URL(url).host;
  // `Headers` joins two lines with a comma.
  const joined = incoming ? undefined : request.headers.get('authorization')?.split(/, *(?=[\w-]+ +[^\s=])/);
  const isRepeated = joined !== undefined && joined.length > 1;
  if (isRepeated) headers.authorization = joined;
  const socket = incoming?.socket;
  return {
    method: method.toUpperCase(),
    url: target ?? originForm(url) ?? url,
    headers,
    rawHeaders: isRepeated ? undefined : (incoming?.rawHeaders ?? []),
    certificate: certificateOn(socket) ?? earlier?.certificate,
    ip: connection?.ip ?? socket?.remoteAddress ?? earlier?.ip,
    port: connection?.port ?? socket?.localPort ?? earlier?.port,
    secure: connection?.secure ?? (socket ? 'encrypted' in socket : (earlier?.secure ?? url.startsWith('https:'))),
  };
}

function copy(request: Request, url: string, headers: Headers, method = request.method): Request {
  const body = request.bodyUsed || method === 'GET' || method === 'HEAD' ? null : request.body;
  return new Request(url, { method, headers, body, signal: request.signal, duplex: 'half' });
}

/** The request without what the gate has removed, also in Node's own request beside it. */
function cleaned(sent: Request, { request, input }: Exchange, incoming: IncomingMessage | undefined): Request {
  const queryChanged = searchOf(request.url) !== searchOf(input.url);
  // The URL of an absolute-form target has a scheme of the client's choice.
  const isAbsolute = incoming?.url?.startsWith('/') === false;
  if (request.headers === input.headers && !queryChanged && !isAbsolute) return sent;
  const names = new Set([...Object.keys(input.headers ?? {}), ...Object.keys(request.headers)]);
  const changes = [...names].flatMap((name) =>
    request.headers[name] === input.headers?.[name] ? [] : [[name, request.header(name)] as const],
  );
  const headers = new Headers(sent.headers);
  for (const [name, value] of changes) {
    if (value === undefined) headers.delete(name);
    else headers.set(name, value);
  }
  const url = withSearchOf(request.url, sent.url);
  const own = isAbsolute ? `${input.secure ? 'https' : 'http'}://${input.headers?.host}${originForm(url)}` : url;
  const result = copy(sent, own, headers);
  if (incoming) {
    replaceHeaders(incoming, { ...incoming.headers, ...Object.fromEntries(changes) });
    if (queryChanged) incoming.url = withSearchOf(request.url, incoming.url ?? '');
  }
  return result;
}

/** On a copy: a response may be immutable, or be kept by the application for other callers. */
function withEdits(response: Response, edits: readonly HeaderEdit[]): Response {
  if (response.status < 200) return response;
  const headers = new Headers(response.headers);
  applyEdits(edits, {
    hasHeader: (name) => headers.has(name),
    setHeader: (name, value) => headers.set(name, value),
    appendHeader: (name, value) => headers.append(name, value),
    removeHeader: (name) => headers.delete(name),
  });
  return new Response(response.body, { status: response.status, statusText: response.statusText, headers });
}

export function rewritten(
  scope: FetchRequestScope | undefined,
  request: Request,
  url: string | URL,
  method = request.method,
): Request {
  if (scope === undefined) throw new TypeError('rewrite takes what the gate has let through.');
  const target = new URL(url, request.url);
  if (target.origin !== new URL(request.url).origin)
    throw new TypeError('rewrite stays within the origin: give it a path.');
  if (request.bodyUsed && method !== 'GET' && method !== 'HEAD')
    throw new TypeError('rewrite cannot pass on a body that has been read: call it first, or give it the method GET.');
  const result = copy(request, target.href, request.headers, method);
  visits.set(result, scope);
  return result;
}

/** A request for another target, which the gate decides again for the same caller. */
export function rewrite(request: Request, url: string | URL, method?: string): Request {
  return rewritten(visits.get(request), request, url, method);
}
