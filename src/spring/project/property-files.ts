import { isAlias, isMap, isScalar, isSeq, LineCounter, parseAllDocuments } from 'yaml';
import type { Place, SourceText, Unread } from '../model.js';

const MAX_YAML_NODES = 200_000;
const MAX_YAML_DEPTH = 64;
/** Stands for each `@` of Maven's `@name@`, with which a YAML value may not start. */
export const BUILD_MARK = '\ue000';
const ESCAPES: Readonly<Record<string, string>> = { t: '\t', n: '\n', r: '\r', f: '\f' };

export interface Property {
  /** As written. */
  readonly name: string;
  readonly value: string | Unread;
  readonly place: Place;
}

/** The properties of one document, by `relaxedName`. */
export type PropertyDocument = ReadonlyMap<string, Property>;

/** One spelling for the names that Boot takes to be the same. An index becomes a part of the name: `urls.0`. */
export function relaxedName(name: string): string {
  return name
    .toLowerCase()
    .replace(/\.?\[/g, '.')
    .replace(/[-_\]]/g, '');
}

/** The documents of a `.properties` or YAML file. */
export function parsePropertyFile({ file, text }: SourceText): PropertyDocument[] | Unread {
  // Gradle's `expand` turns `\${` into `${`.
  const marked = text.replaceAll('\\${', '${').replace(/@([\w.-]+)@/g, `${BUILD_MARK}$1${BUILD_MARK}`);
  return /\.ya?ml$/.test(file) ? parseYaml(file, marked) : parseProperties(file, marked);
}

/** The format of `java.util.Properties`, with Boot's `#---` between documents. */
function parseProperties(file: string, text: string): PropertyDocument[] {
  const documents = [new Map<string, Property>()];
  const lines = text.split('\n');
  const decode = (part: string): string =>
    part.replace(/\\(u[\da-fA-F]{4}|.)/g, (_, code: string) =>
      code.length > 1 ? String.fromCharCode(Number.parseInt(code.slice(1), 16)) : (ESCAPES[code] ?? code),
    );
  for (let index = 0; index < lines.length; index++) {
    const place = { file, line: index + 1 };
    if (/^[#!]---\s*$/.test(lines[index] ?? '')) documents.push(new Map());
    let last = lines[index]?.trimStart() ?? '';
    if (last === '' || /^[#!]/.test(last)) continue;
    let line = '';
    for (; last.replaceAll('\\\\', '').endsWith('\\'); last = lines[++index]?.trimStart() ?? '')
      line += last.slice(0, -1);
    const [, key = '', value = ''] = /^((?:\\.|[^\s=:\\])*)\s*[=:]?\s*(.*)/s.exec(line + last) ?? [];
    const name = decode(key);
    documents.at(-1)?.set(relaxedName(name), { name, value: decode(value), place });
  }
  return documents;
}

function parseYaml(file: string, text: string): PropertyDocument[] | Unread {
  const lineCounter = new LineCounter();
  const placeAt = (offset = 0): Place => ({ file, line: lineCounter.linePos(offset).line || 1 });
  const documents: PropertyDocument[] = [];
  let budget = MAX_YAML_NODES;
  for (const document of parseAllDocuments(text, { schema: 'failsafe', uniqueKeys: false, lineCounter })) {
    const [error] = document.errors;
    if (error) return { place: placeAt(error.pos[0]), what: 'the properties in a file that is not valid YAML' };
    const properties = new Map<string, Property>();
    const visit = (node: unknown, name: string, depth: number): void => {
      if (depth > MAX_YAML_DEPTH) budget = 0;
      if (--budget < 0) return;
      const set = (value: string, offset?: number): void =>
        void properties.set(relaxedName(name), { name, value, place: placeAt(offset) });
      if (isAlias(node)) visit(node.resolve(document), name, depth + 1);
      else if (isScalar(node))
        set(node.type === 'PLAIN' ? plainValue(String(node.value)) : String(node.value), node.range?.[0]);
      else if (isSeq(node) && node.items.length === 0) set('', node.range?.[0]);
      else if (isSeq(node))
        for (const [index, item] of node.items.entries()) visit(item, `${name}[${index}]`, depth + 1);
      else if (isMap(node)) {
        const merged = node.items.filter(({ key }) => String(key) === '<<');
        for (const { value } of merged)
          for (const item of isSeq(value) ? value.items.toReversed() : [value]) visit(item, name, depth + 1);
        for (const pair of node.items)
          if (!merged.includes(pair)) visit(pair.value, name ? `${name}.${pair.key}` : String(pair.key), depth + 1);
      }
    };
    visit(document.contents, '', 0);
    documents.push(properties);
  }
  return budget < 0 ? { place: placeAt(), what: 'the properties in a file that is too large' } : documents;
}

/** Boot reads YAML 1.1, which has more words for true, false and null. */
function plainValue(text: string): string {
  if (/^(true|yes|on)$/i.test(text)) return 'true';
  if (/^(false|no|off)$/i.test(text)) return 'false';
  return /^(~|null)$/i.test(text) ? '' : text;
}
