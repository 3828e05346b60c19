import { cached } from '../../../util/memoize.js';
import type { Place, SourceText } from '../../model.js';
import { type Located, rawType, type SourceUnit, type TypeDeclaration } from '../syntax/ast.js';
import type { Parse } from '../syntax/parse.js';

/** A type that the tree declares. */
export class DeclaredType {
  readonly declaration: TypeDeclaration;
  readonly unit: SourceUnit;
  /** Undefined only for the top level of a file. */
  readonly outer: DeclaredType | undefined;
  readonly nested: readonly DeclaredType[];

  constructor(declaration: TypeDeclaration, unit: SourceUnit, outer?: DeclaredType) {
    this.declaration = declaration;
    this.unit = unit;
    this.outer = outer;
    this.nested = declaration.types.map((inner) => new DeclaredType(inner, unit, this));
  }

  get name(): string {
    return this.declaration.name;
  }

  /** As `Class.getName()` gives it. */
  get binaryName(): string {
    if (this.outer?.name) return `${this.outer.binaryName}$${this.name}`;
    return [this.unit.packageName, this.name].filter(Boolean).join('.');
  }

  placeOf({ line }: Pick<Located, 'line'> = this.declaration): Place {
    return { file: this.unit.file, line };
  }

  /** This type and those around it, the innermost first. */
  enclosing(): DeclaredType[] {
    return [this, ...(this.outer?.enclosing() ?? [])];
  }

  descendants(): DeclaredType[] {
    return this.nested.flatMap((inner) => [inner, ...inner.descendants()]);
  }
}

// A Kotlin file may declare anything under any file name.
const KOTLIN_DECLARATION =
  /^(?:@\S+ +|[a-z]+ +)*(?:class|interface|object|val|var|fun) +(?:<[^>]*> *)?(?:[\w.<>]+\.)?(\w+)/gm;

function sharedLength(one: string, other: string): number {
  let length = 0;
  while (length < one.length && one[length] === other[length]) length++;
  return length;
}

/** Finds declarations by name, as the compiler would. A file is parsed only when something in it is needed. */
export class TypeIndex {
  readonly sources: readonly SourceText[];
  private readonly parse: Parse;
  private readonly sourcesByName = new Map<string, SourceText[]>();
  private readonly files = new Map<SourceText, DeclaredType>();
  private readonly lineages = new Map<DeclaredType, DeclaredType[]>();

  constructor(sources: readonly SourceText[], parse: Parse) {
    this.sources = sources;
    this.parse = parse;
    for (const source of sources) {
      const names = source.file.endsWith('.kt')
        ? Array.from(source.text.matchAll(KOTLIN_DECLARATION), ([, name]) => name as string)
        : [source.file.replace(/^.*[/\\]|\.java$/g, '')];
      for (const name of new Set(names)) cached(this.sourcesByName, name, () => []).push(source);
    }
  }

  topLevelOf(source: SourceText): DeclaredType {
    return cached(this.files, source, () => {
      const unit = this.parse(source);
      return new DeclaredType(unit.topLevel, unit);
    });
  }

  /** The top levels of the package's files that may declare the name. Two modules may, so the nearest comes first. */
  filesDeclaring(packageName: string, name: string, from: DeclaredType): DeclaredType[] {
    const nearness = ({ unit }: DeclaredType): number => sharedLength(unit.file, from.unit.file);
    return (this.sourcesByName.get(name) ?? [])
      .filter(({ text }) => text.includes(packageName))
      .map((source) => this.topLevelOf(source))
      .filter(({ unit }) => unit.packageName === packageName)
      .sort((a, b) => nearness(b) - nearness(a));
  }

  /** The type with this fully qualified name. */
  qualified(path: string, from: DeclaredType): DeclaredType | undefined {
    const [, owner = '', name = ''] = /^(?:(.*)\.)?([^.]*)$/.exec(path) ?? [];
    const inFile = this.filesDeclaring(owner, name, from).flatMap(({ nested }) => nested);
    const outer = /(^|\.)[A-Z]/.test(owner) ? this.qualified(owner, from) : undefined;
    return inFile.find((type) => type.name === name) ?? (outer && this.member(outer, name));
  }

  /** Undefined for a type of a library. */
  resolve(written: string, from: DeclaredType): DeclaredType | undefined {
    const [first = '', ...rest] = rawType(written).split('.');
    const start = this.simple(first, from);
    if (start === undefined) return rest.length > 0 ? this.qualified(rawType(written), from) : undefined;
    return rest.reduce<DeclaredType | undefined>((type, name) => type && this.member(type, name), start);
  }

  /** A nested type, also an inherited one. */
  member(type: DeclaredType, name: string): DeclaredType | undefined {
    return this.lineageOf(type)
      .flatMap(({ nested }) => nested)
      .find((inner) => inner.name === name);
  }

  /** The type and its supertypes in the tree, in the order in which a member is looked up. */
  lineageOf(type: DeclaredType): DeclaredType[] {
    const known = this.lineages.get(type);
    if (known) return known;
    // Set first, since resolving a supertype's name may come back here.
    this.lineages.set(type, [type]);
    const supertypes = type.declaration.supertypes.flatMap((name) => this.resolve(name, type.outer ?? type) ?? []);
    const lineage = [...new Set([type, ...supertypes.flatMap((supertype) => this.lineageOf(supertype))])];
    this.lineages.set(type, lineage);
    return lineage;
  }

  /** The supertypes that the tree does not declare, as written. */
  librarySupertypesOf(type: DeclaredType): string[] {
    return this.lineageOf(type).flatMap((one) =>
      one.declaration.supertypes.filter((name) => this.resolve(name, one.outer ?? one) === undefined),
    );
  }

  private simple(name: string, from: DeclaredType): DeclaredType | undefined {
    for (const type of from.enclosing()) {
      const inner = this.member(type, name);
      if (inner) return inner;
    }
    const { imports, packageName } = from.unit;
    const imported = imports.find((one) => one.name === name);
    if (imported) return this.qualified(imported.path, from);
    const wildcards = imports.flatMap((one) => (one.name === '*' ? one.path.slice(0, -1) : []));
    for (const prefix of [packageName && `${packageName}.`, ...wildcards]) {
      const type = this.qualified(prefix + name, from);
      if (type) return type;
    }
    return undefined;
  }
}
