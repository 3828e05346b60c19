// What web pages, word processors and shells leave in a text. YAML reads most of it as part of a key or a value.

import { type Finding, fileFinding, type PolicyPath, type UnplacedFinding } from './findings.js';
import { originAt, originOf, type SourceFile } from './positions.js';

type Form = readonly [form: RegExp, cause: string, fix: string];

const MAX_FINDINGS = 10;
const SPECIAL_SPACE = '[\\u00a0\\u2000-\\u200b\\u202f\\u2060\\u3000\\ufeff]';
const SPACE_FIX = 'Replace each one in the file with an ordinary space.';
const QUOTES_FIX = 'Use straight quotes: " or \'.';
const COMMENT_FIX = 'Remove it, or start it with #.';

const LINE_FORMS: readonly Form[] = [
  [/^\{\\rtf/, 'The file is in Rich Text Format.', 'Save it as plain text.'],
  [/^```/, 'The line is a Markdown code fence.', 'Remove it.'],
  [
    new RegExp(`^[ -]*${SPECIAL_SPACE}|^[^#]*:${SPECIAL_SPACE}`),
    'The line has a no-break or invisible space, which YAML does not take for a space.',
    SPACE_FIX,
  ],
  [/^ *[\u2013\u2014\u2022\u2212]\s/, 'The line starts with a dash or bullet that is not a hyphen.', 'Write "- ".'],
  [/^[^#"']*[\u2018\u201c\u201e]/, 'The line has curly quotes, which YAML does not take for quotes.', QUOTES_FIX],
  [/^\s*\/\/|^\s*\/\*\*?\s+\w/, 'The line is a comment in the style of JavaScript.', COMMENT_FIX],
];

const VALUE_FORMS: readonly Form[] = [
  [/^[\u2018\u201c\u201e]/, 'starts with a curly quote, which is read as part of it', QUOTES_FIX],
  [
    new RegExp(`^-?${SPECIAL_SPACE}|${SPECIAL_SPACE}(#|$)|:${SPECIAL_SPACE}`),
    'has a no-break or invisible space, which is read as part of it',
    SPACE_FIX,
  ],
  [/^\/[/*].*"$/, 'starts with a comment in the style of JavaScript, which is read as part of it', COMMENT_FIX],
  [
    /-----BEGIN [^-]+-----[^-]+(-----BEGIN|$)/,
    'has a PEM block without its END line, which is not read',
    'Copy it whole.',
  ],
];

// Text of several lines, such as PEM or CSS, may well end in a line break.
const PLACEHOLDER_FORM: Form = [
  /^[^\n{]*[^\s{]\s+$/,
  'ends in a blank or a line break that comes from its file or variable',
  'Remove it there. In cmd.exe, `echo` and `set` include the blank before > or &.',
];

/** The likely cause of a syntax error. The parser may fail only some lines after it, or on the line before. */
export function pastedSyntaxFinding({ name, lines }: SourceFile, errorLine: number): Finding | undefined {
  for (const [index, line] of lines.slice(0, errorLine + 1).entries()) {
    const found = LINE_FORMS.find(([form]) => form.test(line));
    if (found) return fileFinding('syntax', `${name}:${index + 1}`, found[1], found[2]);
  }
  return undefined;
}

/** Warnings about the first few such keys and values in YAML or JSON. None quotes its value, which may be a secret. */
export function pastedTextFindings(policy: object): UnplacedFinding[] {
  const findings: UnplacedFinding[] = [];

  function hasPlaceholder(path: PolicyPath): boolean {
    const origin = originAt(policy, path);
    return origin?.file.lines[(origin.line ?? 0) - 1]?.includes('${') ?? false;
  }

  function check(subject: string, text: string, path: PolicyPath): void {
    const found =
      VALUE_FORMS.find(([form]) => form.test(text)) ??
      (PLACEHOLDER_FORM[0].test(text) && hasPlaceholder(path) ? PLACEHOLDER_FORM : undefined);
    if (found && findings.length < MAX_FINDINGS) {
      const [, cause, fix] = found;
      findings.push({ code: 'suspicious-value', severity: 'warn', path, message: `${subject} ${cause}.`, fix });
    }
  }

  function visit(parent: object, parentPath: PolicyPath): void {
    // A program may have spread a loaded policy into an object of its own.
    for (const key of originOf(parent)?.keyLines?.keys() ?? (parent === policy ? Object.keys(policy) : [])) {
      const [value, path]: [unknown, PolicyPath] = [Reflect.get(parent, key), [...parentPath, key]];
      // The texts and the stylesheet of pages may have any typography.
      if (path[0] === 'pages' && (key === 'texts' || key === 'stylesheet')) continue;
      if (typeof key === 'string') check('The key', key, path);
      if (typeof value === 'string') check('The value', value, path);
      else if (typeof value === 'object' && value !== null) visit(value, path);
    }
  }

  visit(policy, []);
  return findings;
}
