import type { Node } from 'web-tree-sitter';
import {
  type Annotated,
  type Annotation,
  type Code,
  type Method,
  NO_MEMBERS,
  type SourceUnit,
  simpleName,
  type TypeDeclaration,
  type Variable,
} from './ast.js';
import { initializerOf, KotlinCode } from './kotlin-code.js';
import { childOf, childrenOf, firstErrorLine, hasToken, locate } from './nodes.js';

// Reads Kotlin's declarations. The members of an object, of a companion and of a file count as static.

const TYPE_NODES = ['user_type', 'nullable_type', 'function_type'];

const code: KotlinCode = new KotlinCode((node) => readType(node));

function readAnnotations(modifiers: Node | undefined): Annotation[] {
  return childrenOf(modifiers, 'annotation').map((annotation) => {
    const invocation = childOf(annotation, 'constructor_invocation');
    const name = simpleName(childOf(invocation ?? annotation, 'user_type')?.text ?? '');
    return { ...locate(annotation), name, args: code.readArguments(childOf(invocation, 'value_arguments')) };
  });
}

function readAnnotated(node: Node, named: Node = node, modifiers = childOf(node, 'modifiers')): Annotated {
  const name = childOf(named, 'identifier');
  return { ...locate(node, name), name: name?.text ?? '', annotations: readAnnotations(modifiers) };
}

function hasModifier(modifiers: Node | undefined, word: string): boolean {
  return childrenOf(modifiers).some(({ text }) => text === word);
}

function readBody(node: Node | undefined): Code | undefined {
  return code.optional(childOf(childOf(node, 'function_body')));
}

/** A parameter's modifiers and default value are its siblings. */
function readParameters(list: Node | undefined): Variable[] {
  const nodes = childrenOf(list);
  return nodes.flatMap((node, index) => {
    if (node.type !== 'parameter') return [];
    const [before, after] = [index > 0 ? nodes[index - 1] : undefined, nodes[index + 1]];
    const modifiers = before?.type === 'parameter_modifiers' ? before : undefined;
    const value = after?.type.startsWith('parameter') ? undefined : code.optional(after);
    const type = childOf(node, ...TYPE_NODES)?.text ?? '';
    return { ...readAnnotated(node, node, modifiers), type, value, isVararg: hasModifier(modifiers, 'vararg') };
  });
}

function readMethod(node: Node, isStatic: boolean): Method {
  const list = childOf(node, 'function_value_parameters');
  const types = childrenOf(node, ...TYPE_NODES);
  const isBefore = ({ startIndex }: Node): boolean => startIndex < (list?.startIndex ?? 0);
  return {
    ...readAnnotated(node),
    parameters: readParameters(list),
    returnType: types.find((type) => !isBefore(type))?.text ?? '',
    receiverType: types.find(isBefore)?.text,
    body: readBody(node) ?? code.optional(childOf(node, 'block')),
    isStatic,
  };
}

function readProperty(node: Node, isStatic: boolean): Variable {
  const declared = childOf(node, 'variable_declaration');
  const delegate = code.optional(childOf(childOf(node, 'property_delegate')));
  const lazy = delegate?.kind === 'call' && delegate.name === 'lazy' ? delegate.args.at(-1)?.value : undefined;
  const unknown: Code | undefined = delegate && { ...locate(node), kind: 'other', parts: [] };
  return {
    ...readAnnotated(node, declared),
    type: childOf(declared, ...TYPE_NODES)?.text ?? '',
    value:
      readBody(childOf(node, 'getter')) ??
      code.optional(initializerOf(node)) ??
      (lazy?.kind === 'lambda' ? lazy.body : unknown),
    isStatic,
    isFinal: hasToken(node, 'val'),
  };
}

function readMembers(body: Node | undefined, isStatic: boolean): Pick<TypeDeclaration, 'fields' | 'methods' | 'types'> {
  const companion = childOf(childOf(body, 'companion_object'), 'class_body');
  const shared = companion ? readMembers(companion, true) : NO_MEMBERS;
  return {
    fields: [...childrenOf(body, 'property_declaration').map((node) => readProperty(node, isStatic)), ...shared.fields],
    methods: [...childrenOf(body, 'function_declaration').map((node) => readMethod(node, isStatic)), ...shared.methods],
    types: [...childrenOf(body, 'class_declaration', 'object_declaration').map(readType), ...shared.types],
  };
}

function readType(node: Node): TypeDeclaration {
  const body = childOf(node, 'class_body', 'enum_class_body');
  const isObject = node.type === 'object_declaration';
  const members = readMembers(body, isObject);
  const parameters = childrenOf(childOf(childOf(node, 'primary_constructor'), 'class_parameters')).map(
    (parameter): Variable => ({
      ...readAnnotated(parameter),
      type: childOf(parameter, ...TYPE_NODES)?.text ?? '',
      value: code.optional(initializerOf(parameter)),
      isField: true,
      isFinal: !hasToken(parameter, 'var'),
      isVararg: hasModifier(childOf(parameter, 'modifiers'), 'vararg'),
    }),
  );
  const specifiers = childrenOf(childOf(node, 'delegation_specifiers')).flatMap(
    (specifier) => childOf(specifier) ?? [],
  );
  const superCall = specifiers.find(({ type }) => type === 'constructor_invocation');
  const initializers = childrenOf(body, 'anonymous_initializer').flatMap(
    (block) => code.optional(childOf(block)) ?? [],
  );
  const superArgs = code.readArguments(childOf(superCall, 'value_arguments'));
  const items: Code[] = [{ ...locate(node), kind: 'call', name: 'super', args: superArgs }, ...initializers];
  const primary = { ...readAnnotated(node), parameters, returnType: '', isStatic: false };
  return {
    ...members,
    ...readAnnotated(node),
    isAbstract: hasToken(node, 'interface') || hasModifier(childOf(node, 'modifiers'), 'abstract'),
    supertypes: [...new Set([superCall ?? [], specifiers].flat())].map(
      (one) => (childOf(one, 'user_type') ?? one).text,
    ),
    fields: [...parameters, ...members.fields],
    constructors: isObject ? [] : [{ ...primary, body: { ...locate(node), kind: 'block', items } }],
    staticBlocks: isObject ? initializers : [],
    constants: childrenOf(body, 'enum_entry').map((entry) => ({
      ...readAnnotated(entry),
      args: code.readArguments(childOf(entry, 'value_arguments')),
      hasBody: childOf(entry, 'class_body') !== undefined,
    })),
  };
}

export function readKotlin(root: Node, file: string): SourceUnit {
  const pathIn = (node: Node | undefined): string =>
    childOf(node, 'qualified_identifier')?.text.replaceAll('`', '') ?? '';
  const imports = childrenOf(root, 'import').map((node) => {
    const path = pathIn(node) + (hasToken(node, '*') ? '.*' : '');
    return { path, name: childOf(node, 'identifier')?.text ?? simpleName(path) };
  });
  const topLevel = { ...NO_MEMBERS, ...readMembers(root, true), line: 1, text: '', name: '' };
  return {
    file,
    packageName: pathIn(childOf(root, 'package_header')),
    imports,
    topLevel,
    errorLine: firstErrorLine(root),
  };
}
