import { type Address, parseAddress } from '../http/address.js';
import { ParseError } from '../util/parse-error.js';

export type AddressRange = readonly [Address, number];

const MAPPED_PREFIX_BITS = 96;

export function parseRange(text: string): AddressRange {
  const [, host = '', bits] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(text.trim()) ?? [];
  const address = parseAddress(host);
  if (address) {
    const width = address.kind() === 'ipv4' ? 32 : 128;
    const offset = width === 32 && host.includes(':') ? MAPPED_PREFIX_BITS : 0;
    const length = bits === undefined ? width : Number(bits) - offset;
    if (length >= 0 && length <= width) return [address, length];
  }
  throw new ParseError(
    `"${text}" is not an address or a CIDR range.`,
    'Write one like 10.0.0.0/8, 192.0.2.7 or fd00::/8.',
  );
}

/** The first `bits` of an address, as a key. */
function prefixOf(bytes: readonly number[], bits: number): string {
  const whole = bits >> 3;
  return String.fromCharCode(bytes.length, bits, ...bytes.slice(0, whole), (bytes[whole] ?? 0) >> (8 - (bits & 7)));
}

/** Its cost follows the number of prefix lengths, not of ranges. */
export class AddressSet {
  readonly ranges: readonly AddressRange[];
  private readonly prefixes: ReadonlySet<string>;
  private readonly lengths: readonly number[];
  private lastAddress = '';
  private lastResult = false;

  constructor(ranges: readonly string[]) {
    this.ranges = ranges.map(parseRange);
    this.prefixes = new Set(this.ranges.map(([base, bits]) => prefixOf(base.toByteArray(), bits)));
    this.lengths = [...new Set(this.ranges.map(([, bits]) => bits))];
  }

  has(text: string): boolean {
    // Behind a proxy the same peer is asked about on every request.
    if (text !== this.lastAddress) {
      const bytes = parseAddress(text)?.toByteArray() ?? [];
      this.lastResult = this.lengths.some((bits) => this.prefixes.has(prefixOf(bytes, bits)));
      this.lastAddress = text;
    }
    return this.lastResult;
  }
}

export class UnknownAddressError extends Error {}

/** For tests of an address: a guess either way could let someone in, so an unknown one ends the request. */
export function requireAddress(ip: string | undefined): string {
  if (ip === undefined) throw new UnknownAddressError("the client's address is not known");
  return ip;
}
