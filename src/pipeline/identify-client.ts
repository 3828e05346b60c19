import { readForwarded } from '../http/forwarded.js';
import { joinLines } from '../http/headers.js';
import { authoritiesAgree, hostOf, withPort } from '../http/host.js';
import { authorityIn } from '../http/target.js';
import type { Exchange } from './exchange.js';

/**
 * Sets the request's public address (scheme, host, port and prefix) and the client's, from its headers and those of a trusted proxy. If they are
 * malformed or conflict, returns a reason for `badRequest`.
 */
export function identifyClient(exchange: Exchange): string | undefined {
  const { plan, request, input, host: bridge } = exchange;
  request.basePath = plan.basePath;
  const inPseudoHeader = joinLines(request.headers[':authority']);
  const inTarget = authorityIn(input.url) ?? bridge?.sentAuthority;
  request.authority = joinLines(request.headers.host) ?? inPseudoHeader ?? inTarget ?? '';
  // Servers differ in which of the three they prefer (RFC 9112 §3.2.2, RFC 9113 §8.3.1).
  if (!authoritiesAgree(request.authority, inPseudoHeader)) return 'a Host header that differs from its :authority';
  if (!authoritiesAgree(request.authority, inTarget)) return 'a Host header that differs from the host in its target';

  const { proxies } = plan.firewall;
  if (request.peer !== undefined && proxies?.has(request.peer)) {
    // The proxy may have copied the authority into X-Forwarded-Host, where a comma starts another value.
    if (request.authority.includes(',')) return 'a malformed host';
    const forwarded = readForwarded(request.headers, proxies);
    if ('reason' in forwarded) return forwarded.reason;
    if (forwarded.addresses) request.ip = forwarded.addresses[0];
    request.hops = forwarded.addresses?.map((address) => address ?? 'unknown') ?? [];
    request.secure = forwarded.secure ?? request.secure;
    request.authority = forwarded.authority ?? request.authority;
    if (forwarded.otherAuthority !== request.authority) exchange.otherAuthority = forwarded.otherAuthority;
    request.authority = withPort(request.authority, forwarded.port);
  }
  const host = hostOf(request.authority);
  if (host === undefined) return 'a malformed host';
  request.host = host;
  return undefined;
}

/**
 * Returns a reason for `badRequest` if the request names two hosts that a matcher tells apart. Two hosts alone are not
 * an error, since they may be two names of one site.
 */
export function findHostConflict({ plan, request, host: bridge, otherAuthority }: Exchange): string | undefined {
  const differs = (host: string | undefined): boolean =>
    host !== request.host &&
    plan.firewall.sensitivity
      .checksOn(request.readings, 'host', '')
      .some((check) => check.holds(host) !== check.holds(request.host));
  if (otherAuthority !== undefined && differs(hostOf(otherAuthority))) return 'forwarded headers that name two hosts';
  // A server may build the URL of a `Request` from its own address, or from a target that the client chose.
  const authority = bridge?.url === undefined ? undefined : authorityIn(bridge.url);
  const inUrl = authority === undefined ? undefined : hostOf(authority);
  if (inUrl === undefined || inUrl === hostOf(request.header('host') ?? '')) return undefined;
  return differs(inUrl) ? 'a Host header that differs from the host in its URL' : undefined;
}
