import { dirname, extname, resolve } from 'node:path';
import { isMap, isNode, isScalar, isSeq } from 'yaml';
import { Mistake } from '../match/mistake.js';
import { type Fault, fileFinding, PolicyError, type PolicyPath } from './findings.js';
import { importExports } from './modules.js';
import { type Environment, fillPlaceholders, MAX_VALUE_LENGTH, MissingValue } from './placeholders.js';
import type { PolicyFiles } from './policy-files.js';
import { isRecord, MAX_DEPTH, recordOrigin, type SourceFile } from './positions.js';
import { MAX_CHARACTERS, type ParsedFile, parseYaml } from './yaml-syntax.js';

/** A policy that has been read but not yet checked. */
export interface Draft {
  readonly data: object;
  /** Placeholders that could not be filled. Their values stay as written. */
  readonly faults: readonly Fault[];
}

const MODULE_EXTENSIONS: ReadonlySet<string> = new Set(['.js', '.mjs', '.cjs', '.ts', '.mts', '.cts']);
const MAX_VALUES = 1_000_000;

export async function readPolicy(name: string, env: Environment, files: PolicyFiles): Promise<Draft> {
  const path = resolve(name);
  try {
    const text = files.read(path, name);
    const file = { name, folder: dirname(path), lines: text.split('\n'), written: new Map() };
    if (!MODULE_EXTENSIONS.has(extname(path))) return readData(file, env, files);
    const data = (await importExports(path, name, text)).default;
    if (!isRecord(data))
      throw new Mistake(`${name} exports no policy.`, 'Write: export default definePolicy({ ... }).');
    recordOrigin(data, { file, line: undefined });
    return { data, faults: [] };
  } catch (error) {
    if (!(error instanceof Mistake)) throw error;
    throw new PolicyError([fileFinding('unreadable-file', name, error.message, error.fix)]);
  }
}

function readData(file: SourceFile, env: Environment, files: PolicyFiles): Draft {
  const parsed = parseYaml(file);
  if (!isRecord(parsed.data)) {
    const cause = parsed.data === null ? 'The policy is empty.' : 'A policy is a mapping of keys such as `chains`.';
    throw new PolicyError([
      fileFinding('invalid-value', `${file.name}:1`, cause, '`gatechain init` writes one to start from.'),
    ]);
  }
  const faults: Fault[] = [];
  let [values, characters] = [0, 0];

  // Copies, so that each use of an alias has a position of its own.
  function copy(value: unknown, node: unknown, path: PolicyPath, line: number): unknown {
    if (++values > MAX_VALUES || path.length > MAX_DEPTH || characters > MAX_CHARACTERS) {
      throw new Mistake(
        `At line ${line}, the policy has more than ${MAX_VALUES} values, ${MAX_DEPTH} levels or 32 MiB of text.`,
        'Look for aliases that contain themselves, or multiply.',
      );
    }
    // The schema library passes over this key, so what it holds would go unchecked.
    if (path.at(-1) === '__proto__')
      faults.push({ code: 'unknown-key', path, message: '__proto__ cannot be a key.', fix: 'Rename it.' });
    if (typeof value === 'string') return fill(value, path);
    if (typeof value !== 'object' || value === null) return value;
    const children = childNodes(node, parsed);
    const keyLines = new Map<string | number, number>();
    const entries = (Array.isArray(value) ? [...value.entries()] : Object.entries(value)).map(([key, item]) => {
      const at = children.get(key);
      keyLines.set(key, at?.line ?? line);
      return [key, copy(item, at?.node, [...path, key], at?.line ?? line)] as const;
    });
    const result = Array.isArray(value) ? entries.map(([, item]) => item) : Object.fromEntries(entries);
    recordOrigin(result, { file, line, keyLines });
    return result;
  }

  function fill(text: string, path: PolicyPath): string {
    try {
      const filled = fillPlaceholders(text, env, file.folder, files);
      characters += filled.length;
      if (filled !== text && ['header', 'query', 'oneOf'].some((key) => path.includes(key)))
        file.written?.set(filled, text);
      return filled;
    } catch (error) {
      if (!(error instanceof Mistake)) throw error;
      const code = error instanceof MissingValue ? 'unresolved-value' : 'invalid-value';
      faults.push({ code, path, message: error.message, fix: error.fix });
      return text.slice(0, MAX_VALUE_LENGTH);
    }
  }

  return { data: copy(parsed.data, parsed.document.contents, [], 1) as object, faults };
}

function childNodes(node: unknown, { lineAt }: ParsedFile): Map<string | number, { node: unknown; line: number }> {
  const children = new Map<string | number, { node: unknown; line: number }>();
  if (isSeq(node)) {
    node.items.forEach((item, index) => {
      if (isNode(item) && item.range) children.set(index, { node: item, line: lineAt(item.range[0]) });
    });
  } else if (isMap(node)) {
    for (const { key, value } of node.items) {
      if (isScalar(key) && key.range) children.set(String(key.value), { node: value, line: lineAt(key.range[0]) });
    }
  }
  return children;
}
