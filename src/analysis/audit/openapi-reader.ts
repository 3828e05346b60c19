import { statSync } from 'node:fs';
import { dirname, isAbsolute, relative, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { parseYaml } from '../../policy/yaml-syntax.js';
import { isRecord } from '../../util/is-record.js';
import { ParseError } from '../../util/parse-error.js';
import { readTextFile } from '../../util/text-file.js';

/** A value with its location, since a `$ref` is relative to the file that holds it. */
export interface DocumentNode {
  readonly value: unknown;
  readonly file: string;
  /** A JSON pointer into the file. */
  readonly pointer: string;
}

export type Fields = ReadonlyMap<string, DocumentNode>;
export type Warn = (message: string, fix: string) => void;

const MAX_YAML_TOKENS = 4_000_000;
const MAX_REF_HOPS = 100;
const MAX_FILES = 10_000;
const MAX_CHARACTERS = 64 * 1024 * 1024;
const MAX_STEPS = 10_000_000;
const CHARACTERS_PER_STEP = 64;

export const locationOf = ({ file, pointer }: DocumentNode): string => (pointer ? `${file}#${pointer}` : file);

/** Reads the files of one OpenAPI document. A `$ref` is followed only when its value is asked for, so schemas are never loaded. */
export class OpenApiReader {
  private readonly files = new Map<string, DocumentNode>();
  private readonly warn: Warn;
  private characters = 0;
  private steps = 0;

  constructor(warn: Warn) {
    this.warn = warn;
  }

  load(file: string): DocumentNode {
    const path = resolve(file);
    const known = this.files.get(path);
    if (known) return known;
    const text = readTextFile(path, file);
    this.characters += text.length;
    if (this.files.size >= MAX_FILES || this.characters > MAX_CHARACTERS)
      throw new ParseError(
        `With ${file}, the document has more than ${MAX_FILES.toLocaleString('en')} files or 64 MiB of text.`,
        'Audit it in several parts.',
      );
    const root = { value: this.parse(text, file), file, pointer: '' };
    this.files.set(path, root);
    return root;
  }

  /** The fields of a mapping; none if it is absent or empty. A field beside a `$ref` replaces the target's. */
  fields(node: DocumentNode | undefined): Fields {
    const fields = new Map<string, DocumentNode>();
    for (const link of node ? this.followRefs(node).reverse() : []) {
      if (isEmpty(link.value)) continue;
      if (!isRecord(link.value))
        throw new ParseError(
          `${locationOf(link)} is not a mapping.`,
          'Write keys with values there, or { $ref: FILE } to take them from a file.',
        );
      for (const key of Object.keys(link.value).filter((key) => key !== '$ref')) {
        const [replaced, field] = [fields.get(key), this.child(link, key)];
        if (replaced && isRecord(replaced.value))
          this.warn(`${locationOf(replaced)} is not audited: ${locationOf(field)} replaces it.`, 'Keep one of them.');
        fields.set(key, field);
      }
    }
    return fields;
  }

  /** One field or list item, without reading the others. */
  field(node: DocumentNode | undefined, key: string, followed = { count: 0 }): DocumentNode | undefined {
    const holds = ({ value }: DocumentNode): boolean => Object.prototype.propertyIsEnumerable.call(value ?? {}, key);
    const parent = node && (holds(node) ? node : this.followRefs(node, followed).find(holds));
    return parent && this.child(parent, key);
  }

  /** The items of a list; none if it is absent or empty. */
  items(node: DocumentNode | undefined): DocumentNode[] {
    const list = node && this.followRefs(node).pop();
    if (!list || isEmpty(list.value)) return [];
    if (!Array.isArray(list.value))
      throw new ParseError(`${locationOf(list)} is not a list.`, 'Put its entries in [ ], or start each with a dash.');
    return list.value.map((_item, index) => this.child(list, String(index)));
  }

  /** A scalar as text, since YAML reads `2.0` as a number. */
  text(node: DocumentNode | undefined): string | undefined {
    const scalar = node && this.followRefs(node).pop();
    if (!scalar || scalar.value === null) return undefined;
    if (typeof scalar.value === 'object')
      throw new ParseError(`${locationOf(scalar)} is not text.`, 'Write one value there, in quotes.');
    return String(scalar.value);
  }

  /** Every read is counted, because references and aliases let a small file repeat a large part many times. */
  private child({ value, file, pointer }: DocumentNode, key: string): DocumentNode {
    const found = (value as Readonly<Record<string, unknown>>)[key];
    this.steps += 1 + (key.length + (typeof found === 'string' ? found.length : 0)) / CHARACTERS_PER_STEP;
    if (this.steps > MAX_STEPS)
      throw new ParseError(
        `At ${file}, reading the document has taken more than ${MAX_STEPS.toLocaleString('en')} steps.`,
        'Audit it in several parts.',
      );
    return { value: found, file, pointer: `${pointer}/${key.replaceAll('~', '~0').replaceAll('/', '~1')}` };
  }

  /** A node and each target of its `$ref`s in turn. `$ref`s followed while resolving a pointer count toward the same limit, which bounds the work. */
  private followRefs(node: DocumentNode, followed = { count: 0 }): DocumentNode[] {
    if (!isRecord(node.value) || !Object.hasOwn(node.value, '$ref')) return [node];
    const $ref = this.child(node, '$ref').value;
    if (typeof $ref !== 'string')
      throw new ParseError(
        `The $ref at ${locationOf(node)} is not text.`,
        'Put it in quotes, since YAML reads # as a comment: $ref: "#/components/pathItems/orders".',
      );
    const referenceLabel = `The reference ${$ref} at ${locationOf(node)}`;
    if (++followed.count > MAX_REF_HOPS)
      throw new ParseError(
        `${referenceLabel} is part of a cycle, or of a chain of more than ${MAX_REF_HOPS} references.`,
        'Replace one of the references with the definition itself.',
      );
    const [, address = '', fragment = ''] = /^([^#]*)#?(.*)$/s.exec($ref) ?? [];
    const root = address ? this.loadReferenced(address, node.file, referenceLabel) : this.load(node.file);
    for (const pointer of pointersOf(fragment)) {
      const target = this.evaluate(pointer, root, followed);
      if (target) return [node, ...this.followRefs(target, followed)];
    }
    throw new ParseError(
      `${referenceLabel} points to nothing in ${root.file}.`,
      'Correct the part after #. It starts with /, and a / inside a key is written ~1: #/paths/~1orders.',
    );
  }

  /** RFC 6901 §4, except that a pointer may also lead through a `$ref`, as in a bundled document. */
  private evaluate(pointer: string, root: DocumentNode, followed: { count: number }): DocumentNode | undefined {
    const [start, ...tokens] = pointer.split('/');
    let node = start === '' ? root : undefined;
    for (const token of tokens) node = this.field(node, token.replaceAll('~1', '/').replaceAll('~0', '~'), followed);
    return node;
  }

  private loadReferenced(address: string, from: string, referenceLabel: string): DocumentNode {
    try {
      const path = localPath(address, from);
      // A pipe or a terminal would keep the command waiting.
      if (!this.files.has(path) && isSpecialFile(path))
        throw new ParseError(`${path} is not a regular file.`, 'Refer to a YAML or JSON file.');
      return this.load(isAbsolute(from) ? path : relative('.', path) || '.');
    } catch (error) {
      if (!(error instanceof ParseError)) throw error;
      throw new ParseError(`${referenceLabel} cannot be followed. ${error.message}`, error.fix);
    }
  }

  private parse(text: string, name: string): unknown {
    let data: unknown;
    try {
      // Large documents are JSON, which Node reads many times faster.
      data = JSON.parse(text);
    } catch {
      return parseYaml({ name, folder: dirname(resolve(name)), lines: text.split('\n') }, MAX_YAML_TOKENS).data;
    }
    for (const key of repeatedKeys(text))
      this.warn(`${name} has the key "${key}" twice in one object, and only the last is read.`, 'Merge the two.');
    return data;
  }
}

/** Null, `[]` and `{}` are read alike, because some generators write one for another and none can hide an operation. */
function isEmpty(value: unknown): boolean {
  return typeof value === 'object' && Object.keys(value ?? {}).length === 0;
}

/** A fragment is percent-encoded (RFC 6901 §6), but authors often encode only the braces and leave a path's own % as it is. */
function pointersOf(fragment: string): string[] {
  const literal = fragment.replace(/%7[BD]/gi, decodeURIComponent);
  try {
    return [decodeURIComponent(fragment), literal];
  } catch {
    return [literal];
  }
}

function localPath(address: string, from: string): string {
  const base = pathToFileURL(from);
  // On Windows, //host/share is a file on another machine.
  const namesHost = /^[/\\]{2}/.test(address);
  try {
    const url = namesHost ? undefined : new URL(address, base);
    if (url?.protocol === 'file:' && url.host === base.host && !url.pathname.startsWith('//'))
      return fileURLToPath(url);
  } catch {
    throw new ParseError('It is not a valid URI.', 'Write a relative path such as ./orders.yaml, with %25 for a %.');
  }
  throw new ParseError(
    'It is not a local file, and audit opens no connection.',
    'Download the file and refer to it by a relative path, or bundle the document into one file.',
  );
}

function isSpecialFile(path: string): boolean {
  try {
    return !statSync(path).isFile();
  } catch {
    // Reading the file reports the cause.
    return false;
  }
}

/** `JSON.parse` keeps only the last of two equal keys, which would hide an operation. The YAML parser refuses them itself. */
function* repeatedKeys(json: string): Generator<string> {
  const objects: Set<string>[] = [];
  // Escaped quotes are rewritten first, because a pattern that steps over each escape overflows the stack on a long string.
  const plain = json.replace(/\\./g, (escaped) => (escaped === '\\"' ? '\\u0022' : escaped));
  for (const [token, quoted, colon] of plain.matchAll(/("[^"]*")(\s*:)?|[{}]/g)) {
    if (token === '{') objects.push(new Set());
    else if (token === '}') objects.pop();
    else if (quoted && colon) {
      const key: string = JSON.parse(quoted);
      if (objects.at(-1)?.has(key)) yield key;
      objects.at(-1)?.add(key);
    }
  }
}
