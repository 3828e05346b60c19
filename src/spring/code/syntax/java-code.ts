import type { Node } from 'web-tree-sitter';
import type { Argument, Code, Jump, SwitchCase, TypeDeclaration } from './ast.js';
import { assignment, binary, childOf, childrenOf, decodeEscapes, literal, locate, number, unary } from './nodes.js';

/** Reads the body of an anonymous class. */
export type ReadClassBody = (node: Node, body: Node, supertype: string) => TypeDeclaration;

function stringOf(source: string): string {
  if (!source.startsWith('"""')) return decodeEscapes(source.slice(1, -1));
  // JLS §3.10.6: a text block loses the indentation that its lines and its closing quotes share.
  const lines = source.slice(0, -3).split(/\r?\n/).slice(1);
  const counted = lines.filter((line, index) => line.trim() !== '' || index === lines.length - 1);
  const indent = Math.min(...counted.map((line) => line.length - line.trimStart().length));
  return decodeEscapes(lines.map((line) => line.slice(indent).trimEnd()).join('\n'));
}

/** Reads Java's statements and expressions. */
export class JavaCode {
  private readonly readClassBody: ReadClassBody;

  constructor(readClassBody: ReadClassBody) {
    this.readClassBody = readClassBody;
  }

  readArguments(list: Node | null | undefined): Argument[] {
    return childrenOf(list).map((node) =>
      node.type === 'element_value_pair'
        ? { name: node.childForFieldName('key')?.text, value: this.part(node, 'value') }
        : { value: this.read(node) },
    );
  }

  optional(node: Node | null | undefined): Code | undefined {
    return node ? this.read(node) : undefined;
  }

  read(node: Node): Code {
    return this.expression(node) ?? this.statement(node) ?? this.other(node, childrenOf(node));
  }

  private part(node: Node, field: string): Code {
    return this.optional(node.childForFieldName(field)) ?? this.other(node, []);
  }

  private other(node: Node, parts: readonly Node[]): Code {
    return { ...locate(node), kind: 'other', parts: parts.map((part) => this.read(part)) };
  }

  private block(node: Node, parts: readonly Node[], sharesScope = false): Code {
    return { ...locate(node), kind: 'block', items: parts.map((part) => this.read(part)), sharesScope };
  }

  private expression(node: Node): Code | undefined {
    const field = (name: string): Node | null => node.childForFieldName(name);
    const at = locate(node);
    switch (node.type) {
      case 'string_literal':
      case 'character_literal':
        return literal(node, stringOf(node.text));
      case 'decimal_integer_literal':
      case 'hex_integer_literal':
        return number(node);
      case 'true':
      case 'false':
      case 'null_literal':
        return literal(node, JSON.parse(node.text));
      case 'identifier':
      case 'type_identifier':
        return { ...at, kind: 'name', name: node.text };
      case 'this':
      case 'super':
        return { ...at, kind: node.type };
      case 'class_literal':
        return { ...at, kind: 'field', target: this.read(childOf(node) as Node), name: 'class' };
      case 'field_access': {
        const name = field('field')?.text ?? '';
        if (name === 'this') return { ...at, kind: 'this', of: field('object')?.text };
        return { ...at, kind: 'field', target: this.part(node, 'object'), name };
      }
      case 'array_access':
        return {
          ...at,
          kind: 'call',
          target: this.part(node, 'array'),
          name: 'get',
          args: [{ value: this.part(node, 'index') }],
        };
      case 'method_invocation':
      case 'explicit_constructor_invocation': {
        const name = (field('name') ?? field('constructor')) as Node;
        const [target, args] = [this.optional(field('object')), this.readArguments(field('arguments'))];
        return { ...locate(node, name), kind: 'call', target, name: name.text, args };
      }
      case 'object_creation_expression': {
        const [type, body] = [field('type')?.text ?? '', childOf(node, 'class_body')];
        const args = this.readArguments(field('arguments'));
        return { ...at, kind: 'new', type, args, body: body && this.readClassBody(node, body, type) };
      }
      case 'array_creation_expression': {
        const size = this.optional(childOf(childOf(node, 'dimensions_expr')));
        return size ? { ...at, kind: 'new', type: 'Array', args: [{ value: size }] } : this.optional(field('value'));
      }
      case 'array_initializer':
      case 'element_value_array_initializer':
        return { ...at, kind: 'list', items: childrenOf(node).map((item) => this.read(item)) };
      case 'lambda_expression': {
        const given = field('parameters') as Node;
        const parameters = (given.type === 'identifier' ? [given] : childrenOf(given)).map(
          (parameter) => (parameter.childForFieldName('name') ?? parameter).text,
        );
        return { ...at, kind: 'lambda', parameters, body: this.part(node, 'body'), isKotlin: false };
      }
      case 'method_reference':
        return { ...at, kind: 'reference', target: this.read(childOf(node) as Node), name: node.lastChild?.text ?? '' };
      case 'binary_expression':
        return binary(node, field('operator')?.text ?? '', this.part(node, 'left'), this.part(node, 'right'));
      case 'instanceof_expression': {
        const type = field('right')?.text ?? '';
        const isFollowed = /^String(\[\])?$/.test(type) && !field('name');
        return isFollowed ? binary(node, 'instanceof', this.part(node, 'left'), literal(node, type)) : undefined;
      }
      case 'unary_expression':
        return unary(node, field('operator')?.text ?? '', this.part(node, 'operand'));
      case 'update_expression':
        return unary(node, node.text.includes('++') ? '++' : '--', this.read(childOf(node) as Node));
      case 'assignment_expression':
        return assignment(node, field('operator')?.text ?? '=', this.part(node, 'left'), this.part(node, 'right'));
      case 'cast_expression':
        return this.part(node, 'value');
      case 'parenthesized_expression':
      case 'expression_statement':
        return this.optional(childOf(node));
      default:
        return undefined;
    }
  }

  private statement(node: Node): Code | undefined {
    const at = locate(node);
    switch (node.type) {
      case 'block':
      case 'constructor_body':
        return this.block(node, childrenOf(node));
      case 'local_variable_declaration':
        return this.block(node, childrenOf(node, 'variable_declarator'), true);
      case 'variable_declarator':
      case 'resource':
        return {
          ...at,
          kind: 'declare',
          name: node.childForFieldName('name')?.text ?? '',
          value: this.optional(node.childForFieldName('value')),
        };
      case 'if_statement':
      case 'ternary_expression': {
        const no = this.optional(node.childForFieldName('alternative'));
        return { ...at, kind: 'if', test: this.part(node, 'condition'), yes: this.part(node, 'consequence'), no };
      }
      case 'enhanced_for_statement':
        return {
          ...at,
          kind: 'forEach',
          name: node.childForFieldName('name')?.text ?? '',
          items: this.part(node, 'value'),
          body: this.part(node, 'body'),
        };
      case 'for_statement':
      case 'while_statement': {
        const test = this.optional(node.childForFieldName('condition')) ?? literal(node, true);
        const update = this.block(node, node.childrenForFieldName('update'));
        const loop: Code = { ...at, kind: 'while', test, update, body: this.part(node, 'body') };
        return { ...at, kind: 'block', items: [this.block(node, node.childrenForFieldName('init'), true), loop] };
      }
      case 'try_statement':
      case 'try_with_resources_statement': {
        const resources = childrenOf(childOf(node, 'resource_specification'));
        const catches = childrenOf(node, 'catch_clause').map((clause) =>
          this.other(clause, childrenOf(clause, 'block')),
        );
        const last = this.block(node, childrenOf(childOf(node, 'finally_clause')));
        const goesOn = childrenOf(node, 'catch_clause').some(
          (clause) => childrenOf(childOf(clause, 'block')).at(-1)?.type !== 'throw_statement',
        );
        const body = this.part(node, 'body');
        return {
          ...at,
          kind: 'block',
          items: [this.block(node, resources, true), goesOn ? { ...at, kind: 'try', body } : body, ...catches, last],
        };
      }
      case 'return_statement':
      case 'throw_statement':
        return {
          ...at,
          kind: 'jump',
          jump: node.type.replace('_statement', '') as Jump,
          value: this.optional(childOf(node)),
        };
      case 'yield_statement':
        return { ...at, kind: 'jump', jump: 'break', value: this.optional(childOf(node)) };
      case 'break_statement':
      case 'continue_statement':
        return {
          ...at,
          kind: 'jump',
          jump: node.type.replace('_statement', '') as Jump,
          isLabelled: childOf(node) !== undefined,
        };
      case 'switch_expression': {
        const groups = childrenOf(node.childForFieldName('body'));
        const cases = groups.map((group): SwitchCase => {
          const labels = childrenOf(group, 'switch_label');
          const tests = labels.some(({ text }) => text === 'default')
            ? []
            : labels.flatMap((label) => childrenOf(label));
          const body = this.block(
            group,
            childrenOf(group).filter(({ type }) => type !== 'switch_label'),
          );
          return { tests: tests.map((test) => this.read(test)), body };
        });
        return {
          ...at,
          kind: 'switch',
          subject: this.part(node, 'condition'),
          cases,
          fallsThrough: groups[0]?.type !== 'switch_rule',
        };
      }
      default:
        return undefined;
    }
  }
}
