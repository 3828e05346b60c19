import type { Place, SpringAccess, SpringProject } from './model.js';

const MAX_LENGTH = 10_000;
const MAX_DEPTH = 64;
const TOKEN = /'(?:[^']|'')*'|"(?:[^"]|"")*"|(?:\??\.\s*|[#@])?[\w$]+|&&|\|\||[!=<>]=|\S/g;
const CLOSERS: Readonly<Record<string, string>> = { '(': ')', '[': ']', '{': '}' };
const OPERATORS = [
  ['any', /^(or|\|\|)$/i],
  ['all', /^(and|&&)$/i],
] as const;

/** The forms that take no argument. SpEL reads `authenticated` through the getter `isAuthenticated`. */
const CONSTANTS = new Map<string, SpringAccess>([
  ...(['permitAll', 'denyAll'] as const).flatMap((kind) =>
    [kind, `${kind}()`].map((form) => [form, { kind }] as const),
  ),
  ...(['authenticated', 'fullyAuthenticated', 'rememberMe', 'anonymous'] as const).flatMap((kind) =>
    [kind, `is${kind.charAt(0).toUpperCase()}${kind.slice(1)}()`].map((form) => [form, { kind }] as const),
  ),
  ['true', { kind: 'permitAll' }],
  ['false', { kind: 'denyAll' }],
]);

interface SpelOptions {
  readonly rolePrefix: string;
  readonly version: SpringProject['version'];
}

/** A word, string or sign, or a pair of brackets with what is between them. */
interface Token {
  readonly text: string;
  readonly start: number;
  end: number;
  readonly inside: Token[];
}

/** Reads a web security expression. A part that is not one of Spring's own tests is `unread`, and the rest is kept. */
export function parseSpel(text: string, place: Place, options: SpelOptions): SpringAccess {
  const unread = (source: string): SpringAccess => ({
    kind: 'unread',
    unread: { place, what: `the expression ${source.replace(/\s+/g, ' ').trim().slice(0, 200)}` },
  });

  function read(tokens: readonly Token[], depth: number): SpringAccess {
    const [first, ...rest] = tokens;
    if (!first) return unread(text);
    const whole = unread(text.slice(first.start, tokens.at(-1)?.end));
    // The conditional operator, Elvis and assignment bind less tightly than `or`.
    if (depth > MAX_DEPTH || tokens.some((token) => /^[?:=]$/.test(token.text))) return whole;
    for (const [kind, operator] of OPERATORS) {
      const operands = split(tokens, operator);
      if (operands.some((operand) => operand.length === 0)) return whole;
      if (operands.length > 1) return { kind, parts: operands.map((operand) => read(operand, depth + 1)) };
    }
    if (/^(not|!)$/i.test(first.text)) {
      // `not` binds more tightly than a comparison, so it can be kept only around what was read.
      const part = read(rest, depth + 1);
      return part.kind === 'unread' ? whole : { kind: 'not', part };
    }
    if (first.text === '(' && rest.length === 0) return read(first.inside, depth + 1);
    return readTest(tokens, options) ?? whole;
  }

  const tokens = text.length > MAX_LENGTH ? undefined : tokenize(text);
  return tokens ? read(tokens, 0) : unread(text);
}

/** Undefined if the brackets do not match. */
function tokenize(text: string): Token[] | undefined {
  const top: Token[] = [];
  const open: Token[] = [];
  for (const { 0: found, index } of text.matchAll(TOKEN)) {
    const token = { text: found, start: index, end: index + found.length, inside: [] };
    if (/^[)\]}]$/.test(found)) {
      const opener = open.pop();
      if (!opener || CLOSERS[opener.text] !== found) return undefined;
      opener.end = token.end;
      continue;
    }
    (open.at(-1)?.inside ?? top).push(token);
    if (/^[([{]$/.test(found)) open.push(token);
  }
  return open.length === 0 ? top : undefined;
}

function split(tokens: readonly Token[], separator: RegExp): Token[][] {
  const parts: Token[][] = [[]];
  for (const token of tokens) {
    if (separator.test(token.text)) parts.push([]);
    else parts.at(-1)?.push(token);
  }
  return parts;
}

function readTest(tokens: readonly Token[], { rolePrefix, version }: SpelOptions): SpringAccess | undefined {
  const call = tokens.at(-1)?.text === '(' ? tokens.at(-1) : undefined;
  const name = (call ? tokens.slice(0, -1) : tokens).map(({ text }) => text).join(' ');
  if (!call?.inside.length) return CONSTANTS.get(call ? `${name}()` : name);
  const args = split(call.inside, /^,$/).map(stringOf);
  if (!args.every((arg) => arg !== undefined)) return undefined;
  const takesMany = /Any|All/.test(name);
  // Some versions of SpEL split one string at its commas to fill a variable argument list.
  if (takesMany ? args.length === 1 && args[0]?.includes(',') : args.length > 1) return undefined;
  const anyOf = (names: readonly string[]): SpringAccess => ({ kind: 'authority', names });
  const allOf = (names: readonly string[]): SpringAccess => ({ kind: 'all', parts: names.map((one) => anyOf([one])) });
  switch (name) {
    case 'hasAuthority':
    case 'hasAnyAuthority':
      return anyOf(args);
    case 'hasAllAuthorities':
      return allOf(args);
    case 'hasRole':
    case 'hasAnyRole':
      // The prefix is added from 4.0, unless the name has it already.
      if (args.every((role) => role.startsWith(rolePrefix))) return anyOf(args);
      return (
        version && anyOf(args.map((role) => (version[0] < 4 || role.startsWith(rolePrefix) ? role : rolePrefix + role)))
      );
    case 'hasAllRoles':
      return rolePrefix && args.some((role) => role.startsWith(rolePrefix))
        ? undefined
        : allOf(args.map((role) => rolePrefix + role));
    case 'hasIpAddress':
      return { kind: 'ip', range: args.join() };
    case '#oauth2 .hasScope':
    case '#oauth2 .hasAnyScope':
      return anyOf(args.map((scope) => `SCOPE_${scope}`));
    default:
      return undefined;
  }
}

function stringOf([token, other]: readonly Token[]): string | undefined {
  const quote = /^(['"]).*\1$/s.exec(token?.text ?? '')?.[1];
  return quote && !other ? token?.text.slice(1, -1).replaceAll(quote + quote, quote) : undefined;
}
