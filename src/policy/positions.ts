import { isRecord } from '../util/is-record.js';
import type { Finding, PolicyPath, UnplacedFinding } from './findings.js';

export interface SourceFile {
  /** The path as the user gave it. */
  readonly name: string;
  readonly folder: string;
  readonly lines: readonly string[];
  /** Maps a header or query value that was filled in from placeholders to its original `${...}` text. */
  readonly placeholderTexts?: Map<string, string>;
}

/** Where an object or array of a policy was written. `line` is undefined for a JavaScript or TypeScript policy. */
export interface Origin {
  readonly file: SourceFile;
  readonly line: number | undefined;
  readonly keyLines?: ReadonlyMap<string | number, number>;
}

// Kept per object, so that positions survive when a program spreads or joins loaded policies.
const origins = new WeakMap<object, Origin>();

export function recordOrigin(value: object, origin: Origin): void {
  origins.set(value, origin);
}

export function originOf(value: object): Origin | undefined {
  return origins.get(value);
}

function childOf(value: unknown, key: string | number): unknown {
  if (typeof value !== 'object' || value === null) return undefined;
  if (Object.hasOwn(value, key)) return Reflect.get(value, key);
  return undefined;
}

/** Yields each step along a path. Where a single value stands for a list, index 0 is the value itself. */
function* descend(root: unknown, path: PolicyPath): Generator<[parent: unknown, key: string | number, value: unknown]> {
  let parent = root;
  for (const key of path) {
    if (key === 0 && !Array.isArray(parent)) continue;
    const value = childOf(parent, key);
    yield [parent, key, value];
    parent = value;
  }
}

export function valueAt(root: unknown, path: PolicyPath): unknown {
  let last = root;
  for (const [, , value] of descend(root, path)) last = value;
  return last;
}

/** The origin of the value at `path`, or else of its nearest ancestor that has one. */
export function originAt(root: object, path: PolicyPath): Origin | undefined {
  let origin = origins.get(root);
  for (const [parent, key, value] of descend(root, path)) {
    const parentOrigin = typeof parent === 'object' && parent !== null ? origins.get(parent) : undefined;
    const line = parentOrigin?.keyLines?.get(key);
    if (parentOrigin && line !== undefined) origin = { file: parentOrigin.file, line };
    else if (typeof value === 'object' && value !== null) origin = origins.get(value) ?? origin;
  }
  return origin;
}

/** The folder against which relative file paths in the value at `path` are resolved. */
export function folderOf(root: object, path: PolicyPath): string {
  return originAt(root, path)?.file.folder ?? '';
}

/** `file:line`, or null for a value that was written in code. */
export function sourceOf(root: object, path: PolicyPath): string | null {
  const origin = originAt(root, path);
  return origin?.line === undefined ? null : `${origin.file.name}:${origin.line}`;
}

/** For printing: the `${...}` text that a header value came from, since the value may be a shared secret. */
export function valueAsWritten(root: object, value: string): string {
  const files = ['chains', 'filters', 'ignore'].map((key) => originAt(root, [key, 0])?.file);
  return files.map((file) => file?.placeholderTexts?.get(value)).find(Boolean) ?? value;
}

export function formatPath(path: PolicyPath): string {
  return path.map((key, index) => (typeof key === 'number' ? `[${key}]` : index === 0 ? key : `.${key}`)).join('');
}

export function chainName(chain: unknown, index: number): string {
  return isRecord(chain) && typeof chain.name === 'string' ? chain.name : `chains[${index}]`;
}

const SECTIONS_WITHOUT_SECRETS: ReadonlySet<unknown> = new Set(['chains', 'ignore', 'firewall', 'paths']);
const SECRET_KEY = /(secret|password|hash|key|token|header|query)[\w-]*["']?\s*:/i;
export const MAX_DEPTH = 64;
const MAX_EXCERPT = 160;

/** Adds the file, line, chain and rule to a finding. */
export function placeFinding(
  root: object,
  { code, path, message, fix, severity = 'error', example }: UnplacedFinding,
): Finding {
  const origin = originAt(root, path);
  const line = origin?.line === undefined ? undefined : origin.file.lines[origin.line - 1];
  const isSafeToQuote =
    line && SECTIONS_WITHOUT_SECRETS.has(path[0]) && line.length <= MAX_EXCERPT && !SECRET_KEY.test(line);
  const chain = indexAfter(path, 'chains', 0);
  const rule = chain === null ? null : indexAfter(path, 'rules', path.indexOf('rules'));
  return {
    code,
    severity,
    chain: chain === null ? null : chainName(valueAt(root, ['chains', chain]), chain),
    rule,
    source: sourceOf(root, path) ?? origin?.file.name ?? null,
    key: formatPath(path) || null,
    excerpt: isSafeToQuote ? line.replaceAll('\t', '  ').trimEnd() : null,
    message,
    fix,
    example: example ?? null,
  };
}

function indexAfter(path: PolicyPath, key: string, keyIndex: number): number | null {
  const next = path[keyIndex + 1];
  if (path[keyIndex] !== key || next === undefined) return null;
  return typeof next === 'number' ? next : 0;
}
