import Negotiator from 'negotiator';

export type HeaderMap = Readonly<Record<string, string | string[] | undefined>>;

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

/** One header by its lower-case name, several lines joined as HTTP defines. */
export function headerValue(headers: HeaderMap, name: string): string | undefined {
  const value = headers[name];
  if (typeof value === 'string') return value;
  return Array.isArray(value) ? value.join(', ') : undefined;
}

/** The media type that the client prefers, in lower case. */
export function preferredMediaType(headers: HeaderMap): string {
  const accept = headerValue(headers, 'accept');
  return new Negotiator({ headers: { accept } }).mediaTypes()[0]?.toLowerCase() ?? '*/*';
}

/** The request under another spelling of its path. */
export function withPath(request: RequestInfo, path: string): RequestInfo {
  if (path === request.path) return request;
  const { method, query, headers, host, port, ip, secure } = request;
  return { method, path, query, headers, host, port, ip, secure };
}

/** Query parsers such as qs read `name[]` and `[name]` as `name`. */
export function bareQueryName(name: string): string {
  return /^\[?([^[\]]*)/.exec(name)?.[1] ?? name;
}

/** What applications may take for a parameter's value. The first is its first as spelled, or undefined without one. */
export function queryValues(query: URLSearchParams, name: string): (string | undefined)[] {
  const values = new Set([query.get(name) ?? undefined]);
  for (const [other, value] of query) {
    if (other === name || bareQueryName(other) === name) values.add(value);
  }
  return [...values];
}
