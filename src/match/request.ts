import type { HeaderMap } from '../http/headers.js';

/** A request as the functions in a policy see it: a matcher's `test`, an access function, a custom mechanism. */
export interface RequestInfo {
  /** The HTTP method, in upper case. */
  readonly method: string;
  /** The full decoded path, without the query. */
  readonly path: string;
  /** The parsed query string. */
  readonly query: URLSearchParams;
  /** The request headers, by lower-case name. */
  readonly headers: HeaderMap;
  /** The host name in lower case, without a port. */
  readonly host: string;
  /** The local port on which the request arrived. */
  readonly port: number | undefined;
  /** The client's address: the socket's peer, or the address that `trustedProxies` report. Undefined if not known. */
  readonly ip: string | undefined;
  /** Whether the client used HTTPS, to this server or to a trusted proxy. */
  readonly secure: boolean;
}

/** The request under another spelling of its path. */
export function withPath(request: RequestInfo, path: string): RequestInfo {
  if (path === request.path) return request;
  const { method, query, headers, host, port, ip, secure } = request;
  return { method, path, query, headers, host, port, ip, secure };
}
