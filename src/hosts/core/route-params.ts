import type { Params } from '../../match/path-matcher.js';

/** A router's parameters as text. Express gives a wildcard as a list of segments. */
export function toParams(params: unknown): Params {
  const plain: Record<string, string> = Object.create(null);
  for (const [name, value] of Object.entries(params ?? {})) {
    if (value !== undefined) plain[name] = Array.isArray(value) ? value.join('/') : String(value);
  }
  return plain;
}
