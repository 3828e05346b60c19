import {
  Composer,
  type CST,
  type Document,
  isScalar,
  Lexer,
  LineCounter,
  Parser,
  type Scalar,
  visit,
  type YAMLError,
  type YAMLMap,
  YAMLParseError,
  type YAMLSeq,
} from 'yaml';
import { type Finding, fileFinding, PolicyError } from './findings.js';
import { pastedSyntaxFinding } from './pasted-text.js';
import type { SourceFile } from './positions.js';

export interface ParsedFile {
  readonly document: Document;
  readonly data: unknown;
  readonly lineAt: (offset: number) => number;
}

export const MAX_CHARACTERS = 32 * 1024 * 1024;
/** Bounds memory: the parser uses some hundred bytes for each token. A rule has about 25 tokens. */
const MAX_TOKENS = 1_000_000;
const STAR_FIX = 'YAML reads a leading * as an alias. Put the value in quotes: "*.example.com".';

/** Parses YAML, which includes JSON. No message quotes the text, since it may hold secrets. */
export function parseYaml(file: SourceFile, maxTokens = MAX_TOKENS): ParsedFile {
  const lineCounter = new LineCounter();
  const document = parseDocument(file, lineCounter, maxTokens);
  const lineAt = (offset: number): number => lineCounter.linePos(offset).line;

  const findings = new Map<number, Finding>();
  const report = (line: number, message: string, fix: string): void => {
    if (!findings.has(line)) findings.set(line, fileFinding('syntax', `${file.name}:${line}`, message, fix));
  };
  let expandedCharacters = 0;
  const anchors = new Map<string, Scalar | YAMLMap | YAMLSeq>();
  const recordAnchor = (_key: unknown, node: Scalar | YAMLMap | YAMLSeq): void =>
    void (node.anchor && anchors.set(node.anchor, node));
  if (document.errors.every(({ code }) => code !== 'RESOURCE_EXHAUSTION'))
    visit(document, {
      Value: recordAnchor,
      Map(key, node) {
        recordAnchor(key, node);
        for (const { range } of duplicateKeys(node))
          report(
            lineAt(range?.[0] ?? 0),
            'This key is given twice.',
            'Keep one of them. To give several values, write a list.',
          );
      },
      Alias(_key, node) {
        const target = anchors.get(node.source);
        const [start = 0, end = 0] = target?.range ?? [];
        const defaultResolve = node.resolve.bind(node);
        node.resolve = (within, context) => {
          expandedCharacters += end - start;
          if (expandedCharacters > MAX_CHARACTERS) throw new RangeError();
          // An anchor that has so far only been merged (`<<`) has no value yet. The package's `resolve` creates it.
          return target && context && !context.anchors.has(target) ? defaultResolve(within, context) : target;
        };
        if (target) return;
        report(lineAt(node.range?.[0] ?? 0), 'A value starts with *, and no earlier anchor has that name.', STAR_FIX);
      },
    });
  for (const error of [...document.errors, ...document.warnings]) {
    const line = lineAt(error.pos[0]);
    const [message, fix] = describeYamlError(error, file.lines[line - 1]?.slice(0, 2000) ?? '');
    report(line, message, fix);
    // After these errors the parser has lost the structure, so its further errors are only consequences.
    if (error.code === 'UNEXPECTED_TOKEN' || error.code === 'TAB_AS_INDENT') break;
  }
  if (findings.size > 0) {
    const inOrder = [...findings].sort(([a], [b]) => a - b);
    const cause = pastedSyntaxFinding(file, inOrder[0]?.[0] ?? 0);
    const others = inOrder.map(([, finding]) => finding).filter(({ source }) => source !== cause?.source);
    throw new PolicyError(cause ? [cause, ...others] : others);
  }

  try {
    return { document, lineAt, data: document.toJS({ maxAliasCount: -1 }) };
  } catch {
    const message = 'Its aliases expand too far, or a << merges something that is not a mapping.';
    throw new PolicyError([fileFinding('syntax', file.name, message, 'Write the repeated parts out.')]);
  }
}

/** Like the `yaml` package's `parseDocument`, but refuses the file once it has read more than `maxTokens`. */
function parseDocument({ name, lines }: SourceFile, lineCounter: LineCounter, maxTokens: number): Document {
  const text = lines.join('\n');
  function* syntaxTrees(): Generator<CST.Token> {
    const parser = new Parser(lineCounter.addNewLine);
    let count = 0;
    lineCounter.addNewLine(0);
    for (const token of new Lexer().lex(text)) {
      if (++count > maxTokens) {
        const message = `It has more than ${maxTokens.toLocaleString('en')} words, signs and line breaks.`;
        throw new PolicyError([fileFinding('syntax', name, message, 'Check that it is the right file.')]);
      }
      yield* parser.next(token);
    }
    yield* parser.end();
  }
  // `parseYaml` handles duplicate keys and aliases, since the package's searches for them take quadratic time.
  const composer = new Composer({ merge: true, stringKeys: true, uniqueKeys: false });
  // With `true`, even an empty text gives a document.
  const [first, second] = composer.compose(syntaxTrees(), true, text.length);
  if (second) first?.errors.push(new YAMLParseError([second.range[0], second.range[1]], 'MULTIPLE_DOCS', ''));
  return first as Document;
}

function duplicateKeys({ items }: YAMLMap): Scalar[] {
  const seen = new Set<unknown>();
  return items.flatMap(({ key }) => (isScalar(key) && (seen.has(key.value) || !seen.add(key.value)) ? key : []));
}

function describeYamlError(error: YAMLError, line: string): [message: string, fix: string] {
  switch (error.code) {
    case 'RESOURCE_EXHAUSTION':
      return ['It is nested too deeply.', 'Keep to 64 levels.'];
    case 'TAB_AS_INDENT':
      return ['The line is indented with a tab.', 'Indent with spaces.'];
    case 'MULTIPLE_DOCS':
      return ['The file holds several YAML documents.', 'Remove the --- between them.'];
    case 'TAG_RESOLVE_FAILED':
      return [
        'A value starts with !, which YAML reads as a tag.',
        'Put it in quotes. To leave requests out, use `except`.',
      ];
    case 'BAD_DQ_ESCAPE':
      return ['A backslash in double quotes starts no YAML escape.', "Use single quotes: '\\d+'."];
  }
  const unquoted = line.replace(/"[^"]*"|'[^']*'/g, '""');
  if (/\$\{/.test(unquoted)) {
    return [
      'Inside [ ] or { }, YAML reads the { of ${...} as the start of a mapping.',
      'Put the value in quotes: "${NAME}".',
    ];
  }
  if (/\/[^\s,]*[{[]/.test(unquoted)) {
    return ['Inside [ ] or { }, YAML reads the braces of a pattern as YAML syntax.', 'Put it in quotes: ["/a/{id}"].'];
  }
  const message = error.message.replace(/: .*|"[^"]{2,}"/gs, '').trim();
  return [
    `This is not valid YAML or JSON: ${message}.`,
    'Check the indentation, quotes and brackets here and just above.',
  ];
}
