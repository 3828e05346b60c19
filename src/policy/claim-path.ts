import { isRecord } from '../util/is-record.js';

export type Claims = Readonly<Record<string, unknown>>;

/**
 * Follows a dotted path. A claim's name may contain dots itself (`https://example.com/roles`), so the longest existing
 * name wins.
 */
export function claimAt(value: unknown, path: string): unknown {
  if (!isRecord(value)) return undefined;
  if (Object.hasOwn(value, path)) return value[path];
  if (!path.includes('.')) return undefined;
  for (let dot = path.lastIndexOf('.'); dot > 0; dot = path.lastIndexOf('.', dot - 1)) {
    const name = path.slice(0, dot);
    if (Object.hasOwn(value, name)) return claimAt(value[name], path.slice(dot + 1));
  }
  return undefined;
}
