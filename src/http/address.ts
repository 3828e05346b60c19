import { isIP, isIPv4 } from 'node:net';
import ipaddr from 'ipaddr.js';

export type Address = ipaddr.IPv4 | ipaddr.IPv6;

/** The canonical form of an IP address (`::ffff:10.0.0.1` is `10.0.0.1`), or undefined if the text is not one. */
export function normalizeAddress(text: string): string | undefined {
  if (isIPv4(text)) return text;
  if (text.startsWith('::ffff:') && isIPv4(text.slice(7))) return text.slice(7);
  return parseAddress(text)?.toString();
}

// Node validates the text first, because ipaddr.js would take 0x7f.1 and ::127.0.0.1 for 127.0.0.1.
export function parseAddress(text: string): Address | undefined {
  const version = isIP(text);
  if (version !== 6) return version === 4 ? ipaddr.IPv4.parse(text) : undefined;
  const url = `http://[${text.replace(/%.*/, '')}]`;
  return URL.canParse(url) ? ipaddr.process(new URL(url).hostname.slice(1, -1)) : undefined;
}
