import { readForwarded } from '../http/forwarded.js';
import { authoritiesAgree, hostOf } from '../http/host.js';
import { authorityIn } from '../http/target.js';
import type { Exchange } from './exchange.js';

// A fault completes the sentence "The request has ...".

/** Works out the host, the client's address and the scheme, from the request and from a trusted proxy. Gives a fault. */
export function identifyClient({ plan, request, input, host: link }: Exchange): string | undefined {
  const inPseudoHeader = request.header(':authority');
  const inTarget = authorityIn(input.url) ?? link?.sentAuthority;
  request.authority = request.header('host') ?? inPseudoHeader ?? inTarget ?? '';
  // Each server prefers another of the three (RFC 9112 §3.2.2, RFC 9113 §8.3.1).
  if (!authoritiesAgree(request.authority, inPseudoHeader)) return 'a Host header that differs from its :authority';
  if (!authoritiesAgree(request.authority, inTarget)) return 'a Host header that differs from the host in its target';

  const { proxies } = plan.firewall;
  if (request.peer !== undefined && proxies?.has(request.peer)) {
    // The proxy may have copied it into X-Forwarded-Host, where a comma starts another value.
    if (request.authority.includes(',')) return 'a malformed host';
    const forwarded = readForwarded(request.headers, proxies);
    if ('fault' in forwarded) return forwarded.fault;
    if (forwarded.addresses) request.ip = forwarded.addresses[0];
    request.hops = forwarded.addresses?.map((address) => address ?? 'unknown') ?? [];
    request.secure = forwarded.secure ?? request.secure;
    request.authority = forwarded.authority ?? request.authority;
  }
  const host = hostOf(request.authority);
  if (host === undefined) return 'a malformed host';
  request.host = host;
  return undefined;
}

/**
 * A server may build the URL of a `Request` from its own address, or from a target that the client chose, and the gate cannot
 * tell which. So a URL with another host than `Host` is a fault only where a matcher tells the two apart.
 */
export function urlHostFault({ plan, request, host: link }: Exchange): string | undefined {
  const authority = link?.url === undefined ? undefined : authorityIn(link.url);
  const inUrl = authority === undefined ? undefined : hostOf(authority);
  if (inUrl === undefined || inUrl === request.host || inUrl === hostOf(request.header('host') ?? '')) return undefined;
  const checks = plan.firewall.sensitivity.checksOn(request.readings, 'host', '');
  return checks.some((check) => check.holds(inUrl) !== check.holds(request.host))
    ? 'a Host header that differs from the host in its URL'
    : undefined;
}
