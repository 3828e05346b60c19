import type { X509Certificate } from 'node:crypto';
import { randomUUID } from 'node:crypto';
import { normalizeAddress } from '../http/address.js';
import { type HeaderMap, headerValue, lookalikesOf } from '../http/headers.js';
import { originForm, pathOf, searchOf } from '../http/target.js';
import type { AssumeMatch, MatchedRequest } from '../match/matcher.js';
import type { Reading } from '../match/readings.js';
import type { RequestInfo } from '../match/request.js';

/** A request as a host hands it to the gate. */
export interface GateRequest {
  readonly method: string;
  /** The request target, byte for byte as sent, mount prefix included. */
  readonly url: string;
  readonly headers?: HeaderMap | undefined;
  /** Node's flat list of header lines. With it, `headers` must be Node's too, which hides a repeated header. */
  readonly rawHeaders?: readonly string[] | undefined;
  /** The address of the socket's peer. */
  readonly ip?: string | undefined;
  /** The local port. */
  readonly port?: number | undefined;
  /** Whether the socket has TLS. */
  readonly secure?: boolean | undefined;
  /** The client's certificate if TLS has verified it, or why it has not. */
  readonly certificate?: (() => X509Certificate | string | undefined) | undefined;
  /** For a login, or a form with a CSRF token. */
  readonly body?: string | Uint8Array | undefined;
}

/** What the gate has given to the client to bring back. `sessionHeader` is an id that came in a header, and `newSession` one just given. */
export type GateCookieValues = {
  [Name in 'session' | 'sessionHeader' | 'newSession' | 'remember' | 'next' | 'csrf' | 'probed' | `try-${string}`]?:
    | string
    | undefined;
};

export const REQUEST_ID = 'x-request-id';

const NONE: readonly never[] = [];
const NO_VALUES: GateCookieValues = Object.freeze({});

/** The request on its way through the gate. Edits go to a copy: the host's own objects stay as they are. */
export class RequestView implements RequestInfo {
  readonly method: string;
  /** Path and query. Empty when the target has no path. */
  url: string;
  /** Decoded once the firewall has passed it. */
  path: string;
  headers: HeaderMap;
  host = '';
  /** Host and port, as the client named them. */
  authority = '';
  readonly port: number | undefined;
  readonly peer: string | undefined;
  ip: string | undefined;
  secure: boolean;
  /** The addresses from the client to the last proxy before the peer. Undefined when the peer is no trusted proxy. */
  hops: readonly string[] | undefined = undefined;
  /** The readings that the request must pass. */
  readings: readonly Reading[] = NONE;
  /** The reading as spelled, or the nearest that `paths` leaves. Unlike `readings`, `ignore` does not change it. */
  firstReading: Reading | undefined = undefined;
  /** The headers whose values come from the gate, not from the client. */
  setNames: readonly string[] = NONE;
  assume: AssumeMatch | undefined = undefined;
  seenLists: MatchedRequest['seenLists'] = undefined;
  // Truly private, so that a user's function which logs its request logs no session id.
  #gateCookies: Readonly<GateCookieValues> = NO_VALUES;
  private cachedId: string | undefined = undefined;
  private headersCopy: Record<string, string | string[] | undefined> | undefined = undefined;
  private parsedQuery: URLSearchParams | undefined = undefined;

  constructor(input: GateRequest) {
    this.method = input.rawHeaders ? input.method : input.method.toUpperCase();
    this.url = originForm(input.url) ?? '';
    this.path = pathOf(this.url);
    this.headers = input.rawHeaders && input.headers ? input.headers : withLowerCaseNames(input.headers ?? {});
    this.port = input.port;
    this.peer = input.ip === undefined ? undefined : normalizeAddress(input.ip);
    this.ip = this.peer;
    this.secure = input.secure === true;
  }

  /** The gate's own cookies, which are taken out of the headers. */
  get own(): Readonly<GateCookieValues> {
    return this.#gateCookies;
  }

  set own(values: Readonly<GateCookieValues>) {
    this.#gateCookies = values;
  }

  /** Ties a log line to a response and to the application's own log. The client may choose it, so it proves nothing. */
  get id(): string {
    if (this.cachedId === undefined) {
      const sent = this.headers[REQUEST_ID];
      this.cachedId = typeof sent === 'string' && /^[\w.:=-]{1,128}$/.test(sent) ? sent : randomUUID();
    }
    return this.cachedId;
  }

  get query(): URLSearchParams {
    this.parsedQuery ??= new URLSearchParams(searchOf(this.url));
    return this.parsedQuery;
  }

  /** Takes a lower-case name, as do the edits. */
  header(name: string): string | undefined {
    return headerValue(this.headers, name);
  }

  setHeader(name: string, value: string): void {
    this.removeHeader(name);
    this.editableHeaders()[name] = value;
    if (!this.setNames.includes(name)) this.setNames = [...this.setNames, name];
  }

  /** Also removes the spellings that an application might take for it. */
  removeHeader(name: string): void {
    this.removeExactHeader(name);
    this.removeLookalikes(name);
  }

  removeLookalikes(name: string): void {
    for (const other of lookalikesOf(name, this.headers)) this.removeExactHeader(other);
  }

  /** Removes the header with exactly this name. */
  removeExactHeader(name: string): void {
    if (Object.hasOwn(this.headers, name)) delete this.editableHeaders()[name];
  }

  /** Takes the host's own headers again, once the host has made the edits to them. */
  adopt(headers: HeaderMap): void {
    this.headers = headers;
    this.headersCopy = undefined;
  }

  /** Keeps the query's other pairs byte for byte. */
  filterQuery(keep: (name: string) => boolean): void {
    const pairs = searchOf(this.url).slice(1).split('&');
    const remaining = pairs.filter((pair) => keep(new URLSearchParams(`?${pair}`).keys().next().value ?? ''));
    if (remaining.length === pairs.length) return;
    this.url = pathOf(this.url) + (remaining.length > 0 ? `?${remaining.join('&')}` : '');
    this.parsedQuery = undefined;
  }

  private editableHeaders(): Record<string, string | string[] | undefined> {
    this.headersCopy ??= { ...this.headers };
    this.headers = this.headersCopy;
    return this.headersCopy;
  }
}

function withLowerCaseNames(headers: HeaderMap): HeaderMap {
  const lower = new Map<string, string[]>();
  for (const [name, value] of Object.entries(headers)) {
    const key = name.toLowerCase();
    if (value !== undefined) lower.set(key, [lower.get(key) ?? [], value].flat());
  }
  return Object.fromEntries(
    Array.from(lower, ([name, values]) => [
      name,
      name === 'cookie' || values.length === 1 ? values.join('; ') : values,
    ]),
  );
}
