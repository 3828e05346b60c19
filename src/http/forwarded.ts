import { normalizeAddress } from './address.js';
import { type HeaderMap, headerValue } from './headers.js';

/** What one proxy says about the connection that it received. */
interface Hop {
  readonly address: string | undefined;
  /** Whether a `Forwarded` element has a `for` at all. */
  readonly hasFor?: boolean;
  readonly proto?: string | undefined;
  readonly host?: string | undefined;
}

interface TrustedProxies {
  has(address: string): boolean;
}

/** The client's request as trusted proxies describe it. A field that they do not report is undefined. */
export interface Forwarded {
  /** From the client to the last proxy before the socket's peer. An address that a proxy hides is undefined. */
  readonly addresses: readonly (string | undefined)[] | undefined;
  readonly secure: boolean | undefined;
  readonly authority: string | undefined;
  /** The authority that an application would get by reading these headers in another common way. */
  readonly otherAuthority: string | undefined;
}

/** Reads `Forwarded` and `X-Forwarded-*` from a trusted peer. `reason` completes the sentence "The request has ...". */
export function readForwarded(headers: HeaderMap, proxies: TrustedProxies): Forwarded | { readonly reason: string } {
  const forwardedFor = headerValue(headers, 'x-forwarded-for');
  const forwarded = headerValue(headers, 'forwarded');
  const xForwardedNodes = forwardedFor?.match(/[^,\s][^,]*/g)?.map((node): Hop => ({ address: nodeAddress(node) }));
  const elements = forwarded === undefined ? undefined : parseForwarded(forwarded);
  if (forwarded !== undefined && elements === undefined) return { reason: 'a malformed Forwarded header' };

  const xForwardedHops = xForwardedNodes && hopsFromClient(xForwardedNodes, proxies);
  const forwardedHops = elements && hopsFromClient(elements, proxies);
  const proto = lastValue(headerValue(headers, 'x-forwarded-proto'));
  const hosts = headerValue(headers, 'x-forwarded-host');
  const host = lastValue(hosts);
  const element = forwardedHops?.[0];
  // A proxy that writes one kind of header passes on the client's copy of the other kind. We cannot tell which is the
  // proxy's, so the two must agree.
  const namesClient = elements?.some(({ hasFor }) => hasFor);
  if (xForwardedHops && element && namesClient && xForwardedHops[0]?.address !== element.address) return DISAGREEMENT;
  if (differ(proto, element?.proto) || differ(host, element?.host)) return DISAGREEMENT;

  const hops = xForwardedHops ?? (namesClient ? forwardedHops : undefined);
  const fallback = xForwardedHops && namesClient ? undefined : element;
  const scheme = proto ?? fallback?.proto;
  return {
    addresses: hops?.map(({ address }) => address),
    secure: scheme === undefined ? undefined : /^(https|wss)$/i.test(scheme),
    authority: host ?? fallback?.host,
    // Express and Koa take the first of several hosts. They ignore `Forwarded`, which may come from the client when
    // `X-Forwarded-*` is present too.
    otherAuthority:
      hosts?.split(',', 1)[0]?.trim() ?? (xForwardedHops || proto ? headerValue(headers, 'host') : undefined),
  };
}

const DISAGREEMENT = { reason: 'Forwarded and X-Forwarded-* headers that disagree' };

function differ(a: string | undefined, b: string | undefined): boolean {
  return a !== undefined && b !== undefined && a.toLowerCase() !== b.toLowerCase();
}

/** Only the last value is the proxy's: earlier ones may come from the client. */
function lastValue(list: string | undefined): string | undefined {
  return list?.slice(list.lastIndexOf(',') + 1).trim() || undefined;
}

/** The client is the rightmost hop that is not a trusted proxy. Hops to its left may be forged, and are dropped. */
function hopsFromClient(hops: readonly Hop[], proxies: TrustedProxies): Hop[] {
  const client = hops.findLastIndex(({ address }) => address === undefined || !proxies.has(address));
  return hops.slice(Math.max(client, 0));
}

/** RFC 7239 §6: an address, perhaps in brackets, perhaps with a port. */
function nodeAddress(node: string): string | undefined {
  const text = node.trim();
  const [, ipv6, ipv4] = /^(?:\[([^\]]+)\]|([\d.]+))(?::[\w.-]+)?$/.exec(text) ?? [];
  return normalizeAddress(ipv6 ?? ipv4 ?? text);
}

const PAIR_OR_SEPARATOR = /[ \t]*(?:([\w!#$%&'*+.^`|~-]+)=(?:"((?:[^"\\]|\\.)*)"|([^"\s,;]*))[ \t]*)?([,;]|$)/y;

/** RFC 7239 §4. The whole header must parse, so a client's open quote cannot swallow a proxy's element. */
function parseForwarded(header: string): Hop[] | undefined {
  const hops: Hop[] = [];
  const pairs = new Map<string, string>();
  PAIR_OR_SEPARATOR.lastIndex = 0;
  for (;;) {
    const [found, name, quoted, bare, separator] = PAIR_OR_SEPARATOR.exec(header) ?? [];
    if (found === undefined || pairs.has(name?.toLowerCase() ?? '')) return undefined;
    if (name) pairs.set(name.toLowerCase(), quoted?.replace(/\\(.)/g, '$1') ?? bare ?? '');
    if (separator !== ';' && pairs.size > 0) {
      hops.push({
        address: nodeAddress(pairs.get('for') ?? ''),
        hasFor: pairs.has('for'),
        proto: pairs.get('proto'),
        host: pairs.get('host'),
      });
      pairs.clear();
    }
    if (separator === '') return hops;
  }
}
