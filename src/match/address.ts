import { type Address, parseAddress } from '../http/address.js';
import { ParseError } from '../util/parse-error.js';

/** A CIDR range: its base address and prefix length. */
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

/** The first `bits` bits of an address, as a key for a set. */
function prefixOf(bytes: readonly number[], bits: number): string {
  const whole = bits >> 3;
  return String.fromCharCode(bytes.length, bits, ...bytes.slice(0, whole), (bytes[whole] ?? 0) >> (8 - (bits & 7)));
}

/** A set of CIDR ranges. A lookup costs one probe for each distinct prefix length, however many ranges there are. */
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
    // The last result is cached: behind a proxy, every request has the same peer.
    if (text !== this.lastAddress) {
      const bytes = parseAddress(text)?.toByteArray() ?? [];
      this.lastResult = this.lengths.some((bits) => this.prefixes.has(prefixOf(bytes, bits)));
      this.lastAddress = text;
    }
    return this.lastResult;
  }
}

export class UnknownAddressError extends Error {}

/** Throws if the client's address is unknown: assuming either a match or no match could let someone in. */
export function requireAddress(ip: string | undefined): string {
  if (ip === undefined) throw new UnknownAddressError("the client's address is not known");
  return ip;
}
