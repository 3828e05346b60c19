import { isMap, isNode, isScalar, isSeq } from 'yaml';
import { isRecord } from '../util/is-record.js';
import { ParseError } from '../util/parse-error.js';
import { fileFinding, PolicyError } from './findings.js';
import { MAX_DEPTH, recordOrigin, type SourceFile } from './positions.js';
import { MAX_CHARACTERS, type ParsedFile, parseYaml } from './yaml-syntax.js';

const MAX_VALUES = 1_000_000;

export function tooLargeError(line: number): ParseError {
  return new ParseError(
    `At line ${line}, the policy has more than ${MAX_VALUES} values, ${MAX_DEPTH} levels or 32 MiB of text.`,
    'Look for aliases that contain themselves, or multiply.',
  );
}

/** Parses a YAML or JSON policy and records its source positions. Placeholders stay unfilled, and no I/O is done. */
export function parseData(file: SourceFile): object {
  const parsed = parseYaml(file);
  if (!isRecord(parsed.data)) {
    const message = parsed.data === null ? 'The policy is empty.' : 'A policy is a mapping of keys such as `chains`.';
    throw new PolicyError([
      fileFinding('invalid-value', `${file.name}:1`, message, '`gatechain init` writes one to start from.'),
    ]);
  }
  let [values, characters] = [0, 0];

  // The data is copied, so that each use of a YAML alias has its own source position.
  function copy(value: unknown, node: unknown, depth: number, line: number): unknown {
    if (++values > MAX_VALUES || depth > MAX_DEPTH || characters > MAX_CHARACTERS) throw tooLargeError(line);
    if (typeof value === 'string') characters += value.length;
    if (typeof value !== 'object' || value === null) return value;
    const children = childNodes(node, parsed);
    const keyLines = new Map<string | number, number>();
    const entries = (Array.isArray(value) ? [...value.entries()] : Object.entries(value)).map(([key, item]) => {
      const child = children.get(key);
      keyLines.set(key, child?.line ?? line);
      return [key, copy(item, child?.node, depth + 1, child?.line ?? line)] as const;
    });
    const result = Array.isArray(value) ? entries.map(([, item]) => item) : Object.fromEntries(entries);
    recordOrigin(result, { file, line, keyLines });
    return result;
  }

  return copy(parsed.data, parsed.document.contents, 0, 1) as object;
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
