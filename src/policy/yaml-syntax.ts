import { type Document, LineCounter, parseDocument, visit, type YAMLError } from 'yaml';
import { type Finding, fileFinding, PolicyError } from './findings.js';
import type { SourceFile } from './positions.js';

export interface ParsedFile {
  readonly document: Document;
  readonly data: unknown;
  readonly lineAt: (offset: number) => number;
}

const MAX_ALIASES = 100_000;
const STAR_FIX = 'YAML reads a leading * as an alias. Put the value in quotes: "*.example.com".';

/** Parses YAML, and JSON as a part of it. No message quotes the text, which may hold secrets. */
export function parseYaml(file: SourceFile): ParsedFile {
  const counter = new LineCounter();
  const options = { lineCounter: counter, merge: true, stringKeys: true, prettyErrors: false };
  const document = parseDocument(file.lines.join('\n'), options);
  const lineAt = (offset: number): number => counter.linePos(offset).line;

  const findings = new Map<number, Finding>();
  const report = (line: number, cause: string, fix: string): void => {
    if (!findings.has(line)) findings.set(line, fileFinding('syntax', `${file.name}:${line}`, cause, fix));
  };
  const anchors = new Set<string>();
  visit(document, {
    Value: (_key, node) => void (node.anchor && anchors.add(node.anchor)),
    Alias: (_key, node) => {
      if (anchors.has(node.source)) return;
      report(lineAt(node.range?.[0] ?? 0), 'A value starts with *, and no earlier anchor has that name.', STAR_FIX);
    },
  });
  for (const error of [...document.errors, ...document.warnings]) {
    const line = lineAt(error.pos[0]);
    const [cause, fix] = describe(error, file.lines[line - 1] ?? '');
    report(line, cause, fix);
    // Once the parser has lost the structure, its further complaints are only echoes.
    if (error.code === 'UNEXPECTED_TOKEN' || error.code === 'TAB_AS_INDENT') break;
  }
  if (findings.size > 0) throw new PolicyError([...findings].sort(([a], [b]) => a - b).map(([, finding]) => finding));

  try {
    return { document, lineAt, data: document.toJS({ maxAliasCount: MAX_ALIASES }) };
  } catch {
    const cause = 'Its aliases expand too far, or a << merges something that is no mapping.';
    throw new PolicyError([fileFinding('syntax', file.name, cause, 'Write the repeated parts out.')]);
  }
}

function describe(error: YAMLError, line: string): [cause: string, fix: string] {
  switch (error.code) {
    case 'DUPLICATE_KEY':
      return ['This key is given twice.', 'Keep one of them. To give several values, write a list.'];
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
    return ['Inside [ ] or { }, YAML reads the { of ${...} as its own.', 'Put the value in quotes: "${NAME}".'];
  }
  if (/\/[^\s,]*[{[]/.test(unquoted)) {
    return ['Inside [ ] or { }, YAML reads the braces of a pattern as its own.', 'Put it in quotes: ["/a/{id}"].'];
  }
  const cause = error.message.replace(/: .*|"[^"]{2,}"/gs, '').trim();
  return [
    `This is not valid YAML or JSON: ${cause}.`,
    'Check the indentation, quotes and brackets here and just above.',
  ];
}
