import { resolve } from 'node:path';
import { directoriesOf, partnersOf } from '../../policy/named-parts.js';
import { folderOf, isRecord } from '../../policy/positions.js';
import { parseDuration } from '../../policy/values.js';
import type { Subject } from '../model/space.js';
import type { Unknowns } from '../model/unknowns.js';

// Lists whose order means something. The others are sets.
const ORDERED: ReadonlySet<string> = new Set(['directories', 'from', 'upstreams', 'landing', 'extraFields', 'key']);

const DURATIONS = /^(clockTolerance|maxAge|idle|lifetime|\w*[gG]race|\w*[tT]tl|cache|window|\w*[tT]imeout)$/;
// Their values, or their keys, are header names.
const HEADER_NAMES = /^(headers?|exposeHeaders|set|remove)$/;
const DEFAULTS: Readonly<Record<string, string>> = {
  clockTolerance: '5000',
  credentials: 'false',
  prompt: 'true',
  disabled: 'false',
};

/** Equal for two spellings of one setting. It may hold secrets, so it is only ever compared. `key` is what it stands under. */
export function signature(value: unknown, unknowns: Unknowns, key = ''): string {
  if (typeof value === 'function') return `function ${unknowns.idOf(value)}`;
  // These hold the user's own data, in which no key is special.
  if (key === 'claims' || key === 'body') return JSON.stringify(value) ?? '';
  if (Array.isArray(value)) {
    const items = value.map((item) => signature(item, unknowns, key));
    return items.length === 1 ? (items[0] as string) : `[${ORDERED.has(key) ? items : [...new Set(items)].sort()}]`;
  }
  const spell = (text: string): string => JSON.stringify(HEADER_NAMES.test(key) ? text.toLowerCase() : text);
  if (isRecord(value)) {
    const entries = Object.entries(value).map(
      ([name, inner]) => [name, signature(inner, unknowns, HEADER_NAMES.test(key) ? '' : name)] as const,
    );
    return `{${entries.flatMap(([name, text]) => (text === '' || text === DEFAULTS[name] ? [] : [`${spell(name)}:${text}`])).sort()}}`;
  }
  if (DURATIONS.test(key) && /^\d{1,9}(ms|s|m|h|d)?$/.test(String(value))) {
    return String(parseDuration(String(value).replace(/\d$/, '$&s')));
  }
  return typeof value === 'string' ? spell(value) : (JSON.stringify(value) ?? '');
}

/** A mechanism with its directories written out, so that their names do not count. */
export function identitySource(subject: Subject, name: string, unknowns: Unknowns): string {
  const { policy } = subject;
  const part = (section: 'mechanisms' | 'directories', key: string): object => {
    const config = policy[section]?.[key];
    const folder = folderOf(policy, [section, key, 'module']);
    return { ...config, module: typeof config?.module === 'string' ? resolve(folder, config.module) : undefined };
  };
  const directories = directoriesOf(policy.mechanisms?.[name]).map((key) => part('directories', key));
  const partners = partnersOf(policy.mechanisms?.[name]).map((partner) => identitySource(subject, partner, unknowns));
  return signature({ ...part('mechanisms', name), directories, partners }, unknowns);
}
