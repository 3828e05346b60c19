import { resolve } from 'node:path';
import { isRecord, locate } from '../../policy/positions.js';
import { directoriesOf } from '../check/unused.js';
import type { Subject } from '../model/space.js';
import type { Unknowns } from '../model/unknowns.js';

// Lists whose order means something. The others are sets.
const ORDERED: ReadonlySet<string> = new Set(['directories', 'from', 'name', 'body', 'upstreams', 'claims']);

/** Equal for two spellings of one setting. It may hold secrets, so it is only ever compared. */
export function signature(value: unknown, unknowns: Unknowns, ordered = false): string {
  if (typeof value === 'function') return `function ${unknowns.idOf(value)}`;
  if (Array.isArray(value)) {
    const items = value.map((item) => signature(item, unknowns, ordered));
    return items.length === 1 ? (items[0] as string) : `[${ordered ? items : [...new Set(items)].sort()}]`;
  }
  if (!isRecord(value)) return JSON.stringify(value) ?? '';
  const keys = Object.keys(value)
    .filter((key) => value[key] !== undefined)
    .sort();
  return `{${keys.map((key) => `${JSON.stringify(key)}:${signature(value[key], unknowns, ORDERED.has(key))}`)}}`;
}

/** A mechanism with its directories written out, so that their names do not count. */
export function identitySource({ policy }: Subject, name: string, unknowns: Unknowns): string {
  const part = (section: 'mechanisms' | 'directories', key: string): object => {
    const config = policy[section]?.[key];
    const folder = locate(policy, [section, key, 'module'])?.file.folder ?? '';
    return { ...config, module: typeof config?.module === 'string' ? resolve(folder, config.module) : undefined };
  };
  const directories = directoriesOf(policy.mechanisms?.[name]).map((key) => part('directories', key));
  return signature({ ...part('mechanisms', name), directories }, unknowns);
}
