import type { Node } from 'web-tree-sitter';
import {
  type Annotated,
  type Method,
  NO_MEMBERS,
  type SourceUnit,
  simpleName,
  type TypeDeclaration,
  type Variable,
} from './ast.js';
import { JavaCode } from './java-code.js';
import { childOf, childrenOf, firstErrorLine, hasToken, locate } from './nodes.js';

// Reads Java's declarations.

const TYPES = ['class', 'interface', 'enum', 'record', 'annotation_type'].map((kind) => `${kind}_declaration`);

const code: JavaCode = new JavaCode((node, body, supertype) => ({
  ...readMembers(body, false),
  ...locate(node),
  name: '',
  supertypes: [supertype],
}));

function hasModifier(node: Node, modifier: string): boolean {
  return hasToken(childOf(node, 'modifiers'), modifier);
}

function readAnnotated(node: Node, named: Node = node): Annotated {
  const name = named.childForFieldName('name') ?? named;
  const annotations = childrenOf(childOf(node, 'modifiers'), 'annotation', 'marker_annotation').map((annotation) => ({
    ...locate(annotation),
    name: simpleName(annotation.childForFieldName('name')?.text ?? ''),
    args: code.readArguments(annotation.childForFieldName('arguments')),
  }));
  return { ...locate(node, name), name: name.text, annotations };
}

function readParameters(node: Node): Variable[] {
  return childrenOf(node.childForFieldName('parameters'), 'formal_parameter', 'spread_parameter').map((parameter) => {
    const type = childrenOf(parameter).find(({ type }) => type !== 'modifiers')?.text ?? '';
    const isVararg = parameter.type === 'spread_parameter';
    return { ...readAnnotated(parameter, childOf(parameter, 'variable_declarator')), type, isVararg };
  });
}

function readMethod(node: Node): Method {
  return {
    ...readAnnotated(node),
    parameters: readParameters(node),
    returnType: node.childForFieldName('type')?.text ?? '',
    body: code.optional(node.childForFieldName('body')),
    isStatic: hasModifier(node, 'static'),
  };
}

function readFields(node: Node, isInInterface: boolean): Variable[] {
  return childrenOf(node, 'variable_declarator').map((declarator) => ({
    ...readAnnotated(node, declarator),
    type: `${node.childForFieldName('type')?.text}${declarator.childForFieldName('dimensions')?.text ?? ''}`,
    value: code.optional(declarator.childForFieldName('value')),
    isStatic: isInInterface || hasModifier(node, 'static'),
    isFinal: isInInterface || hasModifier(node, 'final'),
  }));
}

function readMembers(body: Node | null, isInterface: boolean): Omit<TypeDeclaration, 'name' | 'line' | 'text'> {
  const members = [...childrenOf(body), ...childrenOf(childOf(body, 'enum_body_declarations'))];
  const ofType = (...types: string[]): Node[] => members.filter(({ type }) => types.includes(type));
  const constructors = ofType('constructor_declaration').map(readMethod);
  // An initializer block counts as a method, so that the fields which it changes are not taken for constants.
  const initializers = ofType('block', 'compact_constructor_declaration').map(
    (block): Method => ({
      ...locate(block),
      name: '',
      annotations: [],
      parameters: [],
      returnType: '',
      body: undefined,
      isStatic: false,
    }),
  );
  return {
    ...NO_MEMBERS,
    fields: [
      ...ofType('field_declaration', 'constant_declaration').flatMap((field) => readFields(field, isInterface)),
      ...ofType('annotation_type_element_declaration').map((element) => ({
        ...readAnnotated(element),
        type: `${element.childForFieldName('type')?.text}${element.childForFieldName('dimensions')?.text ?? ''}`,
        value: code.optional(element.childForFieldName('value')),
      })),
    ],
    methods: [...ofType('method_declaration').map(readMethod), ...initializers],
    constructors,
    staticBlocks: ofType('static_initializer').flatMap((block) => code.optional(childOf(block)) ?? []),
    constants: ofType('enum_constant').map((constant) => ({
      ...readAnnotated(constant),
      args: code.readArguments(constant.childForFieldName('arguments')),
      hasBody: childrenOf(constant.childForFieldName('body')).length > 0,
    })),
    types: ofType(...TYPES).map(readType),
  };
}

function readType(node: Node): TypeDeclaration {
  const isInterface = node.type === 'interface_declaration' || node.type === 'annotation_type_declaration';
  const members = readMembers(node.childForFieldName('body'), isInterface);
  const interfaces = childrenOf(childOf(childOf(node, 'super_interfaces', 'extends_interfaces')));
  const components = readParameters(node).map((component) => ({ ...component, isField: true, isFinal: true }));
  const canonical = {
    ...readAnnotated(node),
    parameters: components,
    returnType: '',
    body: undefined,
    isStatic: false,
  };
  return {
    ...members,
    ...readAnnotated(node),
    isAbstract: isInterface || hasModifier(node, 'abstract'),
    supertypes: [...childrenOf(node.childForFieldName('superclass')), ...interfaces].map(({ text }) => text),
    fields: [...components, ...members.fields],
    constructors: components.length > 0 ? [canonical, ...members.constructors] : members.constructors,
  };
}

export function readJava(root: Node, file: string): SourceUnit {
  const pathIn = (node: Node | undefined): string => childOf(node, 'scoped_identifier', 'identifier')?.text ?? '';
  const imports = childrenOf(root, 'import_declaration').map((node) => {
    const path = pathIn(node) + (childOf(node, 'asterisk') ? '.*' : '');
    return { path, name: simpleName(path) };
  });
  const topLevel = { ...NO_MEMBERS, line: 1, text: '', name: '', types: childrenOf(root, ...TYPES).map(readType) };
  return {
    file,
    packageName: pathIn(childOf(root, 'package_declaration')),
    imports,
    topLevel,
    errorLine: firstErrorLine(root),
  };
}
