// The part of Java and Kotlin that the interpreter follows, in one form for both. Statements are expressions.

export interface Argument {
  readonly value: Code;
  /** For a named argument. */
  readonly name?: string | undefined;
}

export interface SwitchCase {
  /** Empty for the default. */
  readonly tests: readonly Code[];
  readonly body: Code;
}

/** Where a piece of code stands, and its source for messages. */
export interface Located {
  readonly line: number;
  readonly text: string;
}

export type Jump = 'return' | 'break' | 'continue' | 'throw';

export type Code = Located &
  (
    | { readonly kind: 'literal'; readonly value: string | number | boolean | null }
    | { readonly kind: 'name'; readonly name: string }
    | { readonly kind: 'this' | 'super'; readonly of?: string | undefined }
    | { readonly kind: 'field'; readonly target: Code; readonly name: string }
    | {
        readonly kind: 'call';
        readonly target?: Code | undefined;
        readonly name: string;
        readonly args: readonly Argument[];
      }
    | {
        readonly kind: 'new';
        readonly type: string;
        readonly args: readonly Argument[];
        readonly body?: TypeDeclaration | undefined;
      }
    | { readonly kind: 'list'; readonly items: readonly Code[] }
    /** Without `parameters`, a Kotlin lambda has `it`. A plain `return` in Kotlin leaves the function around it. */
    | {
        readonly kind: 'lambda';
        readonly parameters: readonly string[] | undefined;
        readonly body: Code;
        readonly isKotlin: boolean;
      }
    | { readonly kind: 'reference'; readonly target?: Code | undefined; readonly name: string }
    | { readonly kind: 'binary'; readonly operator: string; readonly left: Code; readonly right: Code }
    | { readonly kind: 'if'; readonly test: Code; readonly yes: Code; readonly no?: Code | undefined }
    | {
        readonly kind: 'switch';
        readonly subject: Code;
        readonly cases: readonly SwitchCase[];
        readonly fallsThrough: boolean;
      }
    | { readonly kind: 'block'; readonly items: readonly Code[]; readonly sharesScope?: boolean }
    | { readonly kind: 'declare'; readonly name: string; readonly value?: Code | undefined }
    | { readonly kind: 'assign'; readonly target: Code; readonly value: Code }
    | { readonly kind: 'forEach'; readonly name: string; readonly items: Code; readonly body: Code }
    | { readonly kind: 'while'; readonly test: Code; readonly body: Code; readonly update?: Code | undefined }
    /** The body of a `try` whose exceptions may be caught and not thrown again. */
    | { readonly kind: 'try'; readonly body: Code }
    | { readonly kind: 'jump'; readonly jump: Jump; readonly value?: Code | undefined; readonly isLabelled?: boolean }
    /** Anything else. Its value is not known, and its parts may or may not run. */
    | { readonly kind: 'other'; readonly parts: readonly Code[] }
  );

export interface Annotation extends Located {
  /** Without its package. */
  readonly name: string;
  readonly args: readonly Argument[];
}

export interface Annotated extends Located {
  readonly name: string;
  readonly annotations: readonly Annotation[];
}

export interface Variable extends Annotated {
  /** As written, or empty if it is inferred. */
  readonly type: string;
  /** A field's initializer, or a parameter's default. */
  readonly value?: Code | undefined;
  readonly isStatic?: boolean;
  readonly isFinal?: boolean;
  readonly isVararg?: boolean;
  /** A parameter of a record or of a Kotlin constructor that is a field too. */
  readonly isField?: boolean;
}

export interface Method extends Annotated {
  readonly parameters: readonly Variable[];
  readonly returnType: string;
  readonly body: Code | undefined;
  readonly isStatic: boolean;
  /** The type that a Kotlin extension function extends. */
  readonly receiverType?: string | undefined;
}

/** A class, interface, enum, record or object. The top level of a Kotlin file is one too, with an empty name. */
export interface TypeDeclaration extends Annotated {
  readonly isAbstract: boolean;
  /** The superclass first, if there is one. */
  readonly supertypes: readonly string[];
  readonly fields: readonly Variable[];
  readonly methods: readonly Method[];
  /** A call of `super` or `this` in a body runs another constructor. */
  readonly constructors: readonly Method[];
  readonly staticBlocks: readonly Code[];
  readonly constants: readonly (Annotated & { readonly args: readonly Argument[]; readonly hasBody: boolean })[];
  readonly types: readonly TypeDeclaration[];
}

export interface Import {
  /** Ends in `.*` for a wildcard. */
  readonly path: string;
  /** The name that it brings into the file. */
  readonly name: string;
}

export interface SourceUnit {
  readonly file: string;
  readonly packageName: string;
  readonly imports: readonly Import[];
  readonly topLevel: TypeDeclaration;
  /** The line of the first syntax error. */
  readonly errorLine: number | undefined;
}

export const NO_MEMBERS = {
  annotations: [],
  isAbstract: false,
  supertypes: [],
  fields: [],
  methods: [],
  constructors: [],
  staticBlocks: [],
  constants: [],
  types: [],
} as const;

/** A type as written, without its type arguments. */
export function rawType(type: string): string {
  return type.replace(/<.*>|[\s?]/gs, '');
}

export function simpleName(type: string): string {
  return rawType(type).replace(/^.*\./, '');
}
