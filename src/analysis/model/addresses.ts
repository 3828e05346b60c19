import { normalizeAddress } from '../../http/address.js';
import type { AddressRange, AddressSet } from '../../match/address.js';

/** The addresses at which membership of the set can change: the first address of each range, and the first after it. */
export function addressSamples({ ranges }: AddressSet): string[] {
  return ranges.flatMap(edgesOf);
}

function edgesOf([base, length]: AddressRange): string[] {
  const bytes = base.toByteArray();
  const width = BigInt(bytes.length * 8);
  const size = 1n << (width - BigInt(length));
  const first = (BigInt(`0x${Buffer.from(bytes).toString('hex')}`) / size) * size;
  // The second address comes first because it makes a more natural example than a network's own.
  return [...(size > 1n ? [first + 1n] : []), first, first + size]
    .filter((value) => value >> width === 0n)
    .map((value) => format(value, bytes.length));
}

function format(value: bigint, byteCount: number): string {
  const hex = value.toString(16).padStart(byteCount * 2, '0');
  if (byteCount === 4) return Buffer.from(hex, 'hex').join('.');
  return normalizeAddress(hex.replace(/(.{4})(?!$)/g, '$1:')) as string;
}
