import type { Node } from 'web-tree-sitter';
import type { Code, Located } from './ast.js';

// What the readers of both languages need from a tree-sitter node.

export function childrenOf(node: Node | null | undefined, ...types: string[]): Node[] {
  return (node?.namedChildren ?? []).filter(({ type }) =>
    types.length === 0 ? !type.endsWith('comment') : types.includes(type),
  );
}

export function childOf(node: Node | null | undefined, ...types: string[]): Node | undefined {
  return childrenOf(node, ...types)[0];
}

export function hasToken(node: Node | null | undefined, token: string): boolean {
  return node?.children.some(({ type }) => type === token) ?? false;
}

/** `at` is the node whose line counts: for a call in a chain, its name. */
export function locate(node: Node, at: Node = node): Located {
  return { line: at.startPosition.row + 1, text: node.text };
}

export function literal(node: Node, value: string | number | boolean | null): Code {
  return { ...locate(node), kind: 'literal', value };
}

export function binary(node: Node, operator: string, left: Code, right: Code): Code {
  return { ...locate(node), kind: 'binary', operator, left, right };
}

/** `=`, or an operator such as `+=`. */
export function assignment(node: Node, operator: string, target: Code, value: Code): Code {
  const result = operator === '=' ? value : binary(node, operator.slice(0, -1), target, value);
  return { ...locate(node), kind: 'assign', target, value: result };
}

export function unary(node: Node, operator: string, operand: Code): Code {
  if (operator === '!') return binary(node, '==', operand, literal(node, false));
  if (operator === '++' || operator === '--') {
    // Its value depends on the operator's side, so it is left unknown.
    const step = assignment(node, `${operator[0]}=`, operand, literal(node, 1));
    return { ...locate(node), kind: 'block', items: [step, { ...locate(node), kind: 'other', parts: [] }] };
  }
  return operator === '!!' ? operand : binary(node, operator, literal(node, 0), operand);
}

export function number(node: Node): Code {
  const value = Number(node.text.replace(/_|[lL]$/g, ''));
  return Number.isInteger(value) ? literal(node, value) : { ...locate(node), kind: 'other', parts: [] };
}

const ESCAPES: Readonly<Record<string, string>> = { n: '\n', t: '\t', r: '\r', b: '\b', f: '\f', s: ' ', '\n': '' };

export function decodeEscapes(text: string): string {
  return text.replace(/\\(?:u+([\da-f]{4})|(.))/gis, (_found, hex: string | undefined, character: string) =>
    hex ? String.fromCharCode(Number.parseInt(hex, 16)) : (ESCAPES[character] ?? character),
  );
}

export function firstErrorLine(node: Node): number | undefined {
  if (!node.hasError) return undefined;
  const inner = node.isError ? undefined : node.children.find((child) => child.hasError);
  return inner ? firstErrorLine(inner) : node.startPosition.row + 1;
}
