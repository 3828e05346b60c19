import type { HeaderMap } from '../http/headers.js';

/** A request as the policy's own functions see it. */
export interface RequestInfo {
  readonly method: string;
  /** The full decoded path, without the query. */
  readonly path: string;
  readonly query: URLSearchParams;
  /** Names are in lower case. */
  readonly headers: HeaderMap;
  /** The host name in lower case, without a port. */
  readonly host: string;
  /** The local port on which the request arrived. */
  readonly port: number | undefined;
  /** The client's address, as far back as trusted proxies vouch for it. */
  readonly ip: string | undefined;
  /** Whether the client used HTTPS. */
  readonly secure: boolean;
}

/** The request under another spelling of its path. */
export function withPath(request: RequestInfo, path: string): RequestInfo {
  if (path === request.path) return request;
  const { method, query, headers, host, port, ip, secure } = request;
  return { method, path, query, headers, host, port, ip, secure };
}
