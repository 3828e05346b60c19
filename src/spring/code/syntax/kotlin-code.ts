import type { Node } from 'web-tree-sitter';
import type { Argument, Code, SwitchCase, TypeDeclaration } from './ast.js';
import {
  assignment,
  binary,
  childOf,
  childrenOf,
  decodeEscapes,
  hasToken,
  literal,
  locate,
  number,
  unary,
} from './nodes.js';

/** Reads an `object` expression. */
export type ReadObject = (node: Node) => TypeDeclaration;

/** The expression after a declaration's `=`, which the grammar gives no name. */
export function initializerOf(node: Node | undefined): Node | undefined {
  const children = node?.children ?? [];
  const start = children.findIndex(({ type }) => type === '=');
  return start < 0
    ? undefined
    : children.slice(start + 1).find(({ isNamed, type }) => isNamed && !type.endsWith('comment'));
}

/** Reads Kotlin's statements and expressions. */
export class KotlinCode {
  private readonly readObject: ReadObject;

  constructor(readObject: ReadObject) {
    this.readObject = readObject;
  }

  readArguments(list: Node | undefined): Argument[] {
    return childrenOf(list).map((node) => ({
      name: hasToken(node, '=') ? childOf(node)?.text : undefined,
      value: this.read(childrenOf(node).at(-1) as Node),
    }));
  }

  optional(node: Node | null | undefined): Code | undefined {
    return node ? this.read(node) : undefined;
  }

  read(node: Node): Code {
    return this.expression(node) ?? this.statement(node) ?? this.other(node, childrenOf(node));
  }

  private other(node: Node, parts: readonly Node[]): Code {
    return { ...locate(node), kind: 'other', parts: parts.map((part) => this.read(part)) };
  }

  private block(node: Node, parts: readonly Node[]): Code {
    return { ...locate(node), kind: 'block', items: parts.map((part) => this.read(part)) };
  }

  /** The grammar does not find every `$name`, so the text between the `${...}` parts is split here. */
  private template(node: Node): Code {
    const isRaw = node.type === 'multiline_string_literal';
    const parts: Code[] = [];
    let source = '';
    const addSource = (): void => {
      for (const [text, name] of source.matchAll(
        isRaw ? /\$([\p{L}_][\p{L}\w]*)|./gsu : /\$([\p{L}_][\p{L}\w]*)|(?:\\u....|\\.|[^$])+|./gsu,
      ))
        parts.push(name ? { ...locate(node), kind: 'name', name } : literal(node, isRaw ? text : decodeEscapes(text)));
      source = '';
    };
    for (const child of node.namedChildren) {
      if (child.type !== 'interpolation') source += child.text;
      else {
        addSource();
        parts.push(this.read(childOf(child) as Node));
      }
    }
    addSource();
    return {
      ...locate(node),
      kind: 'call',
      target: { ...locate(node), kind: 'list', items: parts },
      name: 'joinToString',
      args: [{ value: literal(node, '') }],
    };
  }

  private call(node: Node): Code {
    const callee = childOf(node) as Node;
    const lambda = childOf(childOf(node, 'annotated_lambda'), 'lambda_literal');
    const list = childOf(node, 'value_arguments');
    const args = [...this.readArguments(list), ...(lambda ? [{ value: this.read(lambda) }] : [])];
    const called = this.read(callee);
    const at = locate(node, childrenOf(callee).at(-1));
    // The grammar reads `f(a) { ... }` as a call of the result of `f(a)`.
    if (called.kind === 'call' && list === undefined) return { ...called, args: [...called.args, ...args] };
    if (called.kind === 'name') return { ...at, kind: 'call', name: called.name, args };
    if (called.kind === 'field') return { ...at, kind: 'call', target: called.target, name: called.name, args };
    return { ...at, kind: 'call', target: called, name: 'invoke', args };
  }

  private expression(node: Node): Code | undefined {
    const at = locate(node);
    const children = childrenOf(node);
    const part = (index: number): Code => this.optional(children.at(index)) ?? this.other(node, []);
    const operator = (): string => node.childForFieldName('operator')?.text ?? '';
    switch (node.type) {
      case 'string_literal':
      case 'multiline_string_literal':
        return this.template(node);
      case 'character_literal':
        return literal(node, decodeEscapes(node.text.slice(1, -1)));
      case 'number_literal':
        return number(node);
      case 'identifier':
        return /^(true|false|null)$/.test(node.text) ? literal(node, JSON.parse(node.text)) : undefined;
      case 'this_expression':
      case 'super_expression':
        return { ...at, kind: node.type === 'this_expression' ? 'this' : 'super', of: node.text.split('@')[1] };
      case 'navigation_expression': {
        const name = children.at(-1)?.text ?? '';
        return { ...at, kind: hasToken(node, '::') && name !== 'class' ? 'reference' : 'field', target: part(0), name };
      }
      case 'callable_reference': {
        const owner = children.length > 1 ? children[0]?.text : undefined;
        const target: Code | undefined = owner === undefined ? undefined : { ...at, kind: 'name', name: owner };
        return { ...at, kind: 'reference', target, name: node.lastChild?.text ?? '' };
      }
      case 'call_expression':
        return this.call(node);
      case 'index_expression':
        return { ...at, kind: 'call', target: part(0), name: 'get', args: [{ value: part(1) }] };
      case 'infix_expression':
        return { ...at, kind: 'call', target: part(0), name: children[1]?.text ?? '', args: [{ value: part(2) }] };
      case 'collection_literal':
        return { ...at, kind: 'list', items: children.map((item) => this.read(item)) };
      case 'lambda_literal': {
        const given = childOf(node, 'lambda_parameters');
        const parameters = given && childrenOf(given).map((parameter) => childOf(parameter, 'identifier')?.text ?? '');
        return {
          ...at,
          kind: 'lambda',
          parameters,
          body: this.block(node, given ? children.slice(1) : children),
          isKotlin: true,
        };
      }
      case 'object_literal': {
        const body = this.readObject(node);
        return { ...at, kind: 'new', type: body.supertypes[0] ?? 'Any', args: [], body };
      }
      case 'binary_expression':
        return binary(node, operator(), part(0), part(-1));
      case 'unary_expression':
        return unary(node, operator(), part(0));
      case 'assignment':
        return assignment(node, operator(), part(0), part(-1));
      case 'as_expression':
      case 'parenthesized_expression':
      case 'spread_expression':
        return part(0);
      case 'annotated_expression':
      case 'labeled_expression':
        return part(-1);
      default:
        return undefined;
    }
  }

  private statement(node: Node): Code | undefined {
    const at = locate(node);
    const children = childrenOf(node);
    const part = (index: number): Code => this.optional(children.at(index)) ?? this.other(node, []);
    switch (node.type) {
      case 'identifier':
        if (node.text === 'break' || node.text === 'continue') return { ...at, kind: 'jump', jump: node.text };
        return { ...at, kind: 'name', name: node.text };
      case 'block':
        return this.block(node, children);
      case 'property_declaration': {
        const declared = childOf(node, 'variable_declaration');
        const names = declared ? [declared] : childrenOf(childOf(node, 'multi_variable_declaration'));
        const value =
          declared && !childOf(node, 'property_delegate')
            ? this.optional(initializerOf(node))
            : this.other(node, children.slice(1));
        const items = names.map(
          (name): Code => ({ ...at, kind: 'declare', name: childOf(name, 'identifier')?.text ?? '', value }),
        );
        return { ...at, kind: 'block', items, sharesScope: true };
      }
      case 'if_expression':
        return { ...at, kind: 'if', test: part(0), yes: part(1), no: this.optional(children[2]) };
      case 'when_expression': {
        const subject = this.optional(childrenOf(childOf(node, 'when_subject')).at(-1)) ?? literal(node, true);
        const cases = childrenOf(node, 'when_entry').map(
          (entry): SwitchCase => ({
            tests: entry
              .childrenForFieldName('condition')
              .filter(({ isNamed }) => isNamed)
              .map((test) => this.read(test)),
            body: this.read(childrenOf(entry).at(-1) as Node),
          }),
        );
        return { ...at, kind: 'switch', subject, cases, fallsThrough: false };
      }
      case 'for_statement':
        return {
          ...at,
          kind: 'forEach',
          name: childOf(childOf(node, 'variable_declaration'))?.text ?? '',
          items: part(-2),
          body: part(-1),
        };
      case 'while_statement':
        return { ...at, kind: 'while', test: part(0), body: part(-1) };
      case 'return_expression': {
        const isLabelled = node.childForFieldName('label') !== null;
        return { ...at, kind: 'jump', jump: 'return', value: this.optional(children[isLabelled ? 1 : 0]), isLabelled };
      }
      case 'throw_expression':
        return { ...at, kind: 'jump', jump: 'throw' };
      default:
        return undefined;
    }
  }
}
