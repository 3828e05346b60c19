import type { IncomingMessage } from 'node:http';
import type { Decision, Pass, Refusal } from '../../contracts/decision.js';
import type { HostRequest } from '../../contracts/mechanism.js';
import type { GateRequest } from '../../contracts/request-view.js';
import type { Engine } from '../../gate/engine.js';
import { headerValue } from '../../http/headers.js';
import { applyEdits, type HeaderEdit } from '../../http/response-headers.js';
import { authorityIn, originForm, searchOf } from '../../http/target.js';
import type { Exchange, HostBridge, HostPath } from '../../pipeline/exchange.js';
import { hiddenField } from '../../util/hidden-field.js';
import { andThen, type MaybePromise } from '../../util/maybe-promise.js';
import { toResponse } from './access-denied.js';
import type { CurrentRequest } from './current-request.js';
import { bufferedBodyOf, findHeaderProblem, replaceHeaders, serverOf } from './internals.js';
import { clientCertificateOf, withSearchOf } from './node-messages.js';
import { findNodeScope } from './node-request-scope.js';
import { peekFetchBody } from './peek-body.js';
import { watchServer } from './server-watch.js';
import { oncePer, warnAndRefuse } from './setup-checks.js';

/** Facts about the connection that a `Request` lacks: the peer's address, the local port, and whether TLS is used. */
export type Connection = Pick<GateRequest, 'ip' | 'port' | 'secure'>;

/** What a host knows about a request besides the `Request` itself. */
export interface ArrivalInfo {
  /** Node's own request, where the server offers it. */
  readonly incoming?: IncomingMessage | undefined;
  readonly connection?: Connection | undefined;
  /** The framework's own request, and the user on it. */
  readonly hostRequest?: HostRequest | undefined;
  /** The target that the router will use, when it is not that of the URL. */
  readonly target?: string | undefined;
  /** Further paths that the framework acts on. The request must pass as each of them too. */
  readonly otherPaths?: readonly HostPath[] | undefined;
  /** Set when the host must refuse the request, whatever the policy says. */
  readonly refusal?: Refusal | undefined;
}

const scopes = hiddenField<Request, FetchRequestScope>();

// Not checked at mount, since only a request shows whether this host runs on Node's server.
const refusalForNodeVersion = oncePer((_engine: Engine) => warnAndRefuse(findHeaderProblem()));

/** Finds Node's request in the bindings that @hono/node-server passes beside the `Request`. */
export function incomingOf(bindings: unknown): IncomingMessage | undefined {
  const incoming = (bindings as { incoming?: IncomingMessage } | undefined)?.incoming;
  return incoming?.socket && incoming.rawHeaders ? incoming : undefined;
}

/** One request's state in one gate, in a host that runs on `Request` and `Response`. */
export class FetchRequestScope implements CurrentRequest {
  readonly engine: Engine;
  readonly exchange: Exchange;
  /** The request for the application, without the credentials that the gate has removed. */
  request: Request;
  /** Set when the gate answers instead of the application. */
  answer: Response | undefined = undefined;
  /** The same request's scope in another gate that is mounted further out. */
  outer: FetchRequestScope | undefined = undefined;
  private releasePolicy: (() => void) | undefined = undefined;
  private pass: Pass | undefined = undefined;
  /** The scope of the request that `rewrite` made from this one. */
  private rewriteScope: FetchRequestScope | undefined = undefined;
  /** The response that `finish` returned. */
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
    arrival: ArrivalInfo,
  ): MaybePromise<FetchRequestScope> {
    const rewrittenFrom = scopes.get(request);
    // `protectUpgrades` may have decided the same request already.
    const previousScope = rewrittenFrom ?? (arrival.incoming && findNodeScope(arrival.incoming));
    const previous = previousScope?.engine === engine ? previousScope.exchange : undefined;
    const host: HostBridge = {
      guardsRoutes,
      sentAuthority: sentAuthorityOf(arrival.incoming),
      url: request.url,
      hostRequest: arrival.hostRequest,
      otherPaths: arrival.otherPaths,
      peekBody: (limit) => peekFetchBody(request, limit),
    };
    const exchange = engine.begin(toGateRequest(request, arrival, previous?.input), host, previous);
    const scope = new FetchRequestScope(engine, exchange, request);
    if (rewrittenFrom && previous) rewrittenFrom.rewriteScope = scope;
    watchServer(serverOf(arrival.incoming?.socket));
    if (!previous) scope.releasePolicy = engine.current.retain();
    const refusal = arrival.refusal ?? (arrival.incoming && refusalForNodeVersion(engine));
    const decision = refusal ? engine.overrule(exchange, refusal) : engine.decide(exchange);
    return andThen(decision, (settled) => scope.applyDecision(settled, arrival.incoming));
  }

  /**
   * Whether this is the response to the rewritten request, which has been decided and edited already. Compares status
   * and body, since Hono may have copied it.
   */
  isFromRewrite({ status, body }: Response): boolean {
    const response = this.rewriteScope?.answer ?? this.rewriteScope?.response;
    return response !== undefined && response.status === status && response.body === body;
  }

  /** Adds the policy's headers to the application's response. A refusal has them already. */
  finish(response: Response, isRefusal = false): Response {
    const hasEdits = isRefusal || (this.rewriteScope && this.isFromRewrite(response));
    this.response = hasEdits ? response : this.addHeaders(response);
    this.close(response.status);
    return this.response;
  }

  /** The first half of `finish`, for a host that must give its headers before the application has answered. */
  addHeaders(response: Response): Response {
    return this.pass?.responseHeaders.length ? withEdits(response, this.pass.responseHeaders) : response;
  }

  /** The second half of `finish`: reports the response's status and ends the request. */
  close(status: number): void {
    this.pass?.done?.(status);
    if (this.pass?.wouldRefuse) this.engine.reporter.reportAnswer(this.exchange, this.pass, status);
    this.end();
  }

  /** Ends the request after the application has thrown. */
  fail(): void {
    this.close(500);
  }

  /** Releases the loaded policy, so that a reload can close its parts. */
  end(): void {
    this.releasePolicy?.();
    this.releasePolicy = undefined;
  }

  private applyDecision(decision: Decision, incoming: IncomingMessage | undefined): this {
    if (decision.status !== null) {
      this.answer = toResponse(decision);
      this.end();
      return this;
    }
    this.pass = decision;
    this.request = applyToRequest(this.request, this.exchange, incoming);
    scopes.set(this.request, this);
    return this;
  }
}

/**
 * Reads the authority from Node's request, since a `Request` has no `:authority` and does not show the form of its
 * target.
 */
function sentAuthorityOf(incoming: IncomingMessage | undefined): string | undefined {
  if (incoming === undefined) return undefined;
  return incoming.httpVersionMajor === 2
    ? headerValue(incoming.headers, ':authority')
    : authorityIn(incoming.url ?? '');
}

function toGateRequest(
  request: Request,
  { incoming, connection, target }: ArrivalInfo,
  previous?: GateRequest,
): GateRequest {
  const { url, method } = request;
  const headers: Record<string, string | string[]> = Object.fromEntries(request.headers);
  headers.host ??= sentAuthorityOf(incoming) ?? new URL(url).host;
  // `Headers` joins repeated lines with a comma. Split them again, so that the firewall sees a repeated `Authorization`.
  const authorizations = incoming ? undefined : request.headers.get('authorization')?.split(/, *(?=[\w-]+ +[^\s=])/);
  const isRepeated = authorizations !== undefined && authorizations.length > 1;
  if (isRepeated) headers.authorization = authorizations;
  const socket = incoming?.socket;
  return {
    method: method.toUpperCase(),
    url: target ?? originForm(url) ?? url,
    headers,
    rawHeaders: isRepeated ? undefined : (incoming?.rawHeaders ?? []),
    certificate: clientCertificateOf(socket) ?? previous?.certificate,
    ip: connection?.ip ?? socket?.remoteAddress ?? previous?.ip,
    port: connection?.port ?? socket?.localPort ?? previous?.port,
    secure: connection?.secure ?? (socket ? 'encrypted' in socket : (previous?.secure ?? url.startsWith('https:'))),
  };
}

function copyRequest(request: Request, url: string, headers: Headers, method = request.method): Request {
  const body = request.bodyUsed || method === 'GET' || method === 'HEAD' ? null : request.body;
  return new Request(url, { method, headers, body, signal: request.signal, duplex: 'half' });
}

/**
 * Returns the request with the gate's changes to its headers and query. Makes the same changes to Node's request, if
 * there is one.
 */
function applyToRequest(
  original: Request,
  { request, input }: Exchange,
  incoming: IncomingMessage | undefined,
): Request {
  const queryChanged = searchOf(request.url) !== searchOf(input.url);
  // In an absolute-form target the client chooses the scheme, so the URL is rebuilt from the connection.
  const isAbsolute = incoming?.url?.startsWith('/') === false;
  if (request.headers === input.headers && !queryChanged && !isAbsolute) return original;
  const names = new Set([...Object.keys(input.headers ?? {}), ...Object.keys(request.headers)]);
  const changes = [...names].flatMap((name) =>
    request.headers[name] === input.headers?.[name] ? [] : [[name, request.header(name)] as const],
  );
  const headers = new Headers(original.headers);
  for (const [name, value] of changes) {
    if (value === undefined) headers.delete(name);
    else headers.set(name, value);
  }
  const url = withSearchOf(request.url, original.url);
  const finalUrl = isAbsolute ? `${input.secure ? 'https' : 'http'}://${input.headers?.host}${originForm(url)}` : url;
  const result = copyRequest(original, finalUrl, headers);
  if (incoming) {
    replaceHeaders(incoming, { ...incoming.headers, ...Object.fromEntries(changes) });
    if (queryChanged) incoming.url = withSearchOf(request.url, incoming.url ?? '');
  }
  return result;
}

/** Edits a copy, because a response may be immutable, or be reused by the application for other callers. */
function withEdits(response: Response, edits: readonly HeaderEdit[]): Response {
  if (response.status < 200) return response;
  const body = bufferedBodyOf(response);
  const copy =
    body === undefined
      ? new Response(response.body, {
          status: response.status,
          statusText: response.statusText,
          headers: new Headers(response.headers),
        })
      : new Response(body, response);
  const { headers } = copy;
  applyEdits(edits, {
    hasHeader: (name) => headers.has(name),
    setHeader: (name, value) => headers.set(name, value),
    appendHeader: (name, value) => headers.append(name, value),
    removeHeader: (name) => headers.delete(name),
  });
  return copy;
}

export function rewriteInScope(
  scope: FetchRequestScope | undefined,
  request: Request,
  url: string | URL,
  method = request.method,
): Request {
  if (scope === undefined) throw new TypeError('rewrite takes a request that the gate has let through.');
  const target = new URL(url, request.url);
  if (target.origin !== new URL(request.url).origin)
    throw new TypeError('rewrite stays within the origin: give it a path.');
  if (request.bodyUsed && method !== 'GET' && method !== 'HEAD')
    throw new TypeError('rewrite cannot pass on a body that has been read: call it first, or give it the method GET.');
  const result = copyRequest(request, target.href, request.headers, method);
  scopes.set(result, scope);
  return result;
}

/**
 * Returns a request for another URL of the same origin. Pass it to the protected handler, which decides it again for
 * the same caller. `method` defaults to that of `request`. Call it before the body is read.
 *
 * @example
 * ```ts
 * import { protect, rewrite } from 'gatechain/fetch';
 *
 * const handle: (request: Request) => Promise<Response> = protect(gate, (request) =>
 *   new URL(request.url).pathname === '/old' ? handle(rewrite(request, '/new')) : new Response('Hello'),
 * );
 * ```
 */
export function rewrite(request: Request, url: string | URL, method?: string): Request {
  return rewriteInScope(scopes.get(request), request, url, method);
}
