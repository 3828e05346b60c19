import type { Place } from '../../model.js';
import type { Environment } from './environment.js';
import { capitalize, type Fields } from './fields.js';
import type { Overload } from './overloads.js';
import type { DeclaredType, TypeIndex } from './types.js';
import { type Cell, type Instance, LibraryName, type Scope, type Value } from './values.js';

const HTTP_METHOD = /^(GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS|TRACE)$/;

/** The name of the field behind a getter, as Lombok makes them, or the name itself, as in a record. */
export function fieldNamesOf(getter: string): string[] {
  const property = /^(?:get|is|set)([A-Z].*)$/.exec(getter)?.[1];
  return property ? [property.replace(/^./, (first) => first.toLowerCase()), property, `is${property}`] : [getter];
}

export function getterNamesOf(field: string): string[] {
  return [`get${capitalize(field)}`, `is${capitalize(field)}`];
}

export function scopesOf(scope: Scope): Scope[] {
  return [scope, ...(scope.parent ? scopesOf(scope.parent) : [])];
}

/** Finds what a name means beyond the local variables and `this`: in enclosing types, imports and the package. */
export class Names {
  private readonly index: TypeIndex;
  private readonly fields: Fields;
  private readonly environment: Environment;

  constructor(index: TypeIndex, fields: Fields, environment: Environment) {
    this.index = index;
    this.fields = fields;
    this.environment = environment;
  }

  staticCell(name: string, from: DeclaredType): Cell | undefined {
    for (const [type, member] of this.holdersOf(name, from)) {
      const constant = this.fields.enumConstant(type, member);
      const cell =
        constant === undefined
          ? this.fields.cellOf(this.fields.staticsOf(type), member)
          : { value: constant, depth: 0 };
      if (cell) return cell;
    }
    return undefined;
  }

  staticMethods(name: string, from: DeclaredType): Overload[] {
    return this.holdersOf(name, from).flatMap(([type, member]) =>
      this.methodsOf(type, member).filter(({ method }) => method.isStatic),
    );
  }

  methodsOf(type: DeclaredType, name: string): Overload[] {
    return this.index
      .lineageOf(type)
      .flatMap((owner) =>
        owner.declaration.methods.filter((method) => method.name === name).map((method) => ({ method, owner })),
      );
  }

  /** A type, or something of a library. */
  typeOrLibrary(name: string, from: DeclaredType, place: Place): Value {
    const type = this.index.resolve(name, from);
    if (type) return this.fields.staticsOf(type);
    const { imports } = from.unit;
    const isHttpMethod = HTTP_METHOD.test(name) && imports.some(({ path }) => path.endsWith('.HttpMethod.*'));
    return this.library(
      imports.find((one) => one.name === name)?.path ?? (isHttpMethod ? `HttpMethod.${name}` : name),
      from,
      place,
    );
  }

  /** A qualified name is read part by part, so it may turn out to be a type of the tree after all. */
  library(path: string, from: DeclaredType, place: Place): Value {
    const type = path.includes('.') ? this.index.qualified(path, from) : undefined;
    const name = new LibraryName(path, place);
    return type ? this.fields.staticsOf(type) : (this.environment.constant(name) ?? name);
  }

  /** The names that a library's function may have, such as `List.of`, when it is called by this simple name. */
  libraryFunctions(name: string, { unit }: DeclaredType): string[] {
    const paths = unit.imports.flatMap((one) =>
      one.name === name ? one.path : one.name === '*' ? one.path.replace('*', name) : [],
    );
    return [...paths.flatMap((path) => /[A-Z]\w*\.\w+$/.exec(path)?.[0] ?? []), name, `new ${name}`];
  }

  /** A static member, a nested type or an enum's constant. */
  memberOf({ type }: Instance, name: string): Value | undefined {
    const nested = name === 'Companion' ? type : this.index.member(type, name);
    return this.fields.enumConstant(type, name) ?? (nested && this.fields.staticsOf(nested));
  }

  /** The types whose static member the name may be, each with the name that it has there. */
  private holdersOf(name: string, from: DeclaredType): [DeclaredType, string][] {
    const { imports, packageName } = from.unit;
    const inOwner = (owner: string, member: string): [DeclaredType, string][] => {
      const type = this.index.qualified(owner.replace(/\.Companion$/, ''), from);
      return (type ? [type] : this.index.filesDeclaring(owner, member, from)).map((holder) => [holder, member]);
    };
    const imported = (importName: string): [DeclaredType, string][] =>
      imports.flatMap(({ name: given, path }) => {
        const dot = path.lastIndexOf('.');
        return given === importName ? inOwner(path.slice(0, dot), given === '*' ? name : path.slice(dot + 1)) : [];
      });
    return [
      ...from.enclosing().map((type): [DeclaredType, string] => [type, name]),
      ...imported(name),
      ...inOwner(packageName, name),
      ...imported('*'),
    ];
  }
}
