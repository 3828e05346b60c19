import type { Place, Unread } from '../../model.js';
import type { Variable } from '../syntax/ast.js';
import type { DeclaredType } from './types.js';

/** A value that only the running application knows. In a list, it stands for any number of elements. */
export class Unknown {
  readonly unread: Unread;
  /** For a bean, messages name the call on it, which says more than the bean's name. */
  readonly isBean: boolean;

  constructor(unread: Unread, isBean = false) {
    this.unread = unread;
    this.isBean = isBean;
  }
}

/** An array, list, set or stream. */
export class List {
  items: Value[];
  /** Whether code that is not in the tree would be expected to change it. */
  readonly isGrowable: boolean;

  constructor(items: readonly Value[], isGrowable = false) {
    this.items = [...items];
    this.isGrowable = isGrowable;
  }
}

/** A list that is known to be a `String[]`. */
export class StringArray extends List {}

/** A type or constant of a library, such as `HttpMethod.GET`, by its name as written. */
export class LibraryName {
  readonly path: string;
  readonly place: Place;

  constructor(path: string, place: Place) {
    this.path = path;
    this.place = place;
  }

  /** The path without its package. */
  get name(): string {
    return this.path.replace(/^([a-z]\w*\.)+(?=[A-Z])/, '');
  }
}

/** A local variable or a field. */
export interface Cell {
  value: Value;
  /** How many unknown conditions held when it was made. A write under more of them may not happen. */
  readonly depth: number;
}

/** An object of a type in the tree, or the holder of a type's static fields. */
export class Instance {
  readonly type: DeclaredType;
  /** `new`: every change to it is seen. Other code may change a `bean` or a `static` holder. */
  readonly origin: 'new' | 'bean' | 'static';
  readonly depth: number;
  readonly fields = new Map<Variable, Cell>();
  /** The static initializer blocks that have been run. */
  readonly blocksRun = new Set<object>();
  /** For an anonymous or inner class: the scope in which it was made. */
  outer: Scope | undefined;
  /** For `@ConfigurationProperties`. */
  propertyPrefix: string | undefined;
  enumName: string | undefined;
  /** For a configurer: the `HttpSecurity` that it has been applied to. */
  builder: Value | undefined;
  /** What its constructor gave the superclass, if that is a library's. */
  librarySuperArgs: readonly Value[] = [];
  /** Set once code outside the tree has been given it, and may have changed its fields. */
  escaped: Unread | undefined;

  constructor(type: DeclaredType, origin: Instance['origin'], depth = 0) {
    this.type = type;
    this.origin = origin;
    this.depth = depth;
  }
}

export interface Call {
  readonly name: string;
  /** In order, named ones too. */
  readonly args: readonly Value[];
  readonly names: readonly (string | undefined)[];
  readonly place: Place;
  readonly text: string;
  /** Whether it names no target, so that an object further out may be meant. */
  readonly isImplicit?: boolean;
}

/** A lambda or method reference. `receiver` is `this` for a Kotlin lambda. */
export class Callable {
  readonly invoke: (args: readonly Value[], receiver?: Value) => Value;

  constructor(invoke: Callable['invoke']) {
    this.invoke = invoke;
  }
}

/** An object of a library whose behaviour is known, such as `HttpSecurity`. */
export class LibraryObject {
  /** Set where methods are commonly overloaded by this type. */
  readonly typeName: string | undefined;

  /** Undefined if it has no such method. */
  call(_call: Call): Value | undefined {
    return undefined;
  }

  /** A property in Kotlin. */
  get(_name: string, _place: Place): Value | undefined {
    return undefined;
  }

  /** Returns whether it has that Kotlin property. */
  set(_name: string, _value: Value, _place: Place): boolean {
    return false;
  }

  /** Called when code that cannot be followed is given the object. */
  escape(_unread: Unread): void {}
}

export type Value =
  string | number | boolean | null | Unknown | List | LibraryName | Instance | Callable | LibraryObject;

export interface Scope {
  readonly variables: Map<string, Cell>;
  readonly parent: Scope | undefined;
  /** The type whose code runs. */
  readonly type: DeclaredType;
  /** `this`, or the receiver of a Kotlin lambda or extension function. */
  readonly self?: Value | undefined;
}

/** What models of libraries may ask of the interpreter. */
export interface Runtime {
  /** The conditions that are not known, under which the current code runs. */
  readonly conditions: readonly Unread[];
  /** Calls a lambda, a method reference, or the one method of an object. */
  invoke(callee: Value, args: readonly Value[], call: Call, receiver?: Value): Value;
  callMethod(target: Value, call: Call): Value;
  /** Runs code that may or may not run. */
  perhaps(condition: Unread, run: () => void): void;
  /** Runs code that may run any number of times. */
  repeatedly(condition: Unread, run: () => void): void;
  /** The result of a call that cannot be followed. It may have used its arguments in any way. */
  unknownCall(call: Call, target?: Value): Unknown;
}

const MAX_EXCERPT = 60;

/** Source text for a message. Of a chain of calls it keeps the end. */
export function excerptOf(text: string): string {
  const line = text.replace(/\s*\n\s*/g, ' ').replace(/ \./g, '.');
  return line.length > MAX_EXCERPT ? `${line.slice(0, MAX_EXCERPT)}...` : line;
}

/** Why a value cannot be used where text, a matcher or the like is needed. */
export function unreadOf(value: Value | undefined, call: Pick<Call, 'name' | 'place'>): Unread {
  if (value instanceof Unknown) return value.unread;
  if (value instanceof LibraryName)
    return { place: value.place, what: `${value.name}, which the tree does not declare` };
  const kind =
    value instanceof Instance
      ? `the ${value.type.name || 'object'}`
      : value instanceof Callable
        ? 'the function'
        : 'the value';
  return { place: call.place, what: `${kind} given to ${call.name}` };
}

/** The elements of the arguments, with arrays spread. */
export function flatten(values: readonly Value[]): Value[] {
  return values.flatMap((value) => (value instanceof List ? flatten(value.items) : [value]));
}

/** A value as Java would join it to a string. Undefined if that is not known. */
export function textOf(value: Value | undefined): string | undefined {
  if (value === null || typeof value !== 'object') return value === undefined ? undefined : String(value);
  if (value instanceof LibraryName) return /^(?:HttpMethod|RequestMethod)\.([A-Z]+)$/.exec(value.name)?.[1];
  const isPlainEnum =
    value instanceof Instance && !value.type.declaration.methods.some(({ name }) => name === 'toString');
  return isPlainEnum && !value.type.declaration.annotations.some(({ name }) => name === 'ToString')
    ? value.enumName
    : undefined;
}

/** Undefined if it is not known. */
export function areEqual(one: Value | undefined, other: Value | undefined): boolean | undefined {
  const isUnknown = (value: Value | undefined): boolean =>
    value instanceof Unknown || (value instanceof LibraryName && textOf(value) === undefined);
  if (isUnknown(one) || isUnknown(other)) return undefined;
  if (one === other || one === null || other === null) return one === other;
  if (one instanceof LibraryName && other instanceof LibraryName) return textOf(one) === textOf(other);
  const isComparable = (value: Value | undefined): boolean =>
    typeof value !== 'object' || (value instanceof Instance && value.enumName !== undefined);
  return isComparable(one) && isComparable(other) ? false : undefined;
}
