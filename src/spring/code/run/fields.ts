import { cached } from '../../../util/memoize.js';
import type { Code, Variable } from '../syntax/ast.js';
import type { Conditions } from './conditions.js';
import type { Environment } from './environment.js';
import type { DeclaredType, TypeIndex } from './types.js';
import { type Cell, Instance, List, type Scope, Unknown, type Value } from './values.js';

/** What reading a field needs from the interpreter. */
export interface FieldRuntime {
  readonly index: TypeIndex;
  readonly environment: Environment;
  evaluate(code: Code, scope: Scope): Value;
  /** Runs the constructor of an enum's constant. */
  constructConstant(constant: Instance, scope: Scope): void;
}

const OVERRIDES = /\boverride\s+(\w+\s+)?va[lr]\b/;
const CHANGES_LIST = '\\s*(?:[+-]=|\\.\\s*(?:add|remove|retain|clear|set\\b)|\\[[^\\]]*\\]\\s*=(?!=))';

export function capitalize(name: string): string {
  return name.replace(/^./, (first) => first.toUpperCase());
}

export function scopeOf(instance: Instance, type: DeclaredType): Scope {
  return { variables: new Map(), parent: instance.outer, type, self: instance };
}

/** The fields of objects and types. Each gets its value when it is first read. */
export class Fields {
  private readonly runtime: FieldRuntime;
  private readonly conditions: Conditions;
  private readonly statics = new Map<DeclaredType, Instance>();
  private readonly constants = new Map<object, Instance>();

  constructor(runtime: FieldRuntime, conditions: Conditions) {
    this.runtime = runtime;
    this.conditions = conditions;
  }

  /** The holder of a type's static fields, which also stands for the type itself. */
  staticsOf(type: DeclaredType): Instance {
    return cached(this.statics, type, () => new Instance(type, 'static'));
  }

  enumConstant(type: DeclaredType, name: string): Value | undefined {
    const declared = type.declaration.constants.find((constant) => constant.name === name);
    if (declared === undefined) return undefined;
    if (declared.hasBody)
      return new Unknown({ place: type.placeOf(declared), what: `${name}, which has methods of its own` });
    const known = this.constants.get(declared);
    if (known) return known;
    const constant = Object.assign(new Instance(type, 'new'), { enumName: name });
    this.constants.set(declared, constant);
    this.conditions.without(() => this.runtime.constructConstant(constant, scopeOf(this.staticsOf(type), type)));
    return constant;
  }

  /** Undefined if the object has no such field. `from` is the type whose code asks, whose own field hides a subclass's. */
  cellOf(target: Instance, name: string, from?: DeclaredType): Cell | undefined {
    const { index } = this.runtime;
    // In Kotlin, a property can be overridden.
    const isOverridden = index
      .lineageOf(target.type)
      .some(({ declaration }) => declaration.fields.some((one) => one.name === name && OVERRIDES.test(one.text)));
    const start = from && !isOverridden && index.lineageOf(target.type).includes(from) ? from : target.type;
    for (const owner of index.lineageOf(start)) {
      const field = owner.declaration.fields.find(
        (one) => one.name === name && (one.isStatic || target.origin !== 'static'),
      );
      if (field === undefined) continue;
      const holder = field.isStatic ? this.staticsOf(owner) : target;
      if (holder.escaped && !field.isFinal) return { value: new Unknown(holder.escaped), depth: 0 };
      return holder.fields.get(field) ?? this.initialize(field, owner, holder);
    }
    return undefined;
  }

  private initialize(field: Variable, owner: DeclaredType, holder: Instance): Cell {
    const { environment } = this.runtime;
    const place = owner.placeOf(field);
    const cell: Cell = { value: new Unknown({ place, what: `the field ${field.name}` }), depth: holder.depth };
    // Set first, since an initializer may read its own field.
    holder.fields.set(field, cell);
    this.conditions.without(() => {
      const initial = (): Value | undefined =>
        field.value && this.runtime.evaluate(field.value, scopeOf(holder, owner));
      const injected = environment.injectField(field, owner, holder, initial);
      const value = injected === undefined ? initial() : injected;
      if (value !== undefined) cell.value = value;
      else if (holder.origin === 'new')
        cell.value = field.type === 'boolean' ? false : /^[a-z]+$/.test(field.type) ? 0 : null;
      if (field.isStatic) this.runStaticBlocks(owner, field);
    });
    const mayChange = !field.isFinal || cell.value instanceof List;
    const isInjectedBean = cell.value instanceof Instance && cell.value.origin === 'bean';
    if (
      holder.origin !== 'new' &&
      mayChange &&
      !isInjectedBean &&
      (this.isChangedElsewhere(field, owner, holder) || this.isFilledAtStart(field, cell, holder))
    )
      cell.value = new Unknown({ place, what: `the field ${field.name}, which is set while the application runs` });
    return cell;
  }

  private runStaticBlocks(owner: DeclaredType, { name }: Variable): void {
    const holder = this.staticsOf(owner);
    for (const block of owner.declaration.staticBlocks.filter(({ text }) => text.includes(name))) {
      if (holder.blocksRun.has(block)) continue;
      holder.blocksRun.add(block);
      this.runtime.evaluate(block, scopeOf(holder, owner));
    }
  }

  /** Whether a bean hands its list to other code once it has been made. */
  private isFilledAtStart({ name }: Variable, { value }: Cell, { type }: Instance): boolean {
    if (!(value instanceof List && value.isGrowable)) return false;
    const methods = this.runtime.index.lineageOf(type).flatMap(({ declaration }) => declaration.methods);
    return methods.some(({ text }) => /@PostConstruct|afterPropertiesSet/.test(text) && text.includes(name));
  }

  /** By the text, and so with false alarms, which only make a value unknown. */
  private isChangedElsewhere({ name, isFinal }: Variable, owner: DeclaredType, holder: Instance): boolean {
    const escaped = name.replaceAll('$', '\\$');
    const changes = `(?:${isFinal ? '' : '\\s*(?:[|&^]?=(?!=)|\\+\\+|--)|'}${CHANGES_LIST})`;
    const inside = new RegExp(`\\b${escaped}${changes}|addAll\\(\\s*(this\\.)?${escaped}\\s*,`);
    const isBoundSetter = (method: string): boolean =>
      holder.propertyPrefix !== undefined && method === `set${capitalize(name)}`;
    const methods = [...this.runtime.index.lineageOf(holder.type), ...owner.descendants()].flatMap(
      ({ declaration }) => [
        ...declaration.methods,
        ...(holder.origin === 'static' && owner.name
          ? declaration.constructors.filter(({ line }) => line !== declaration.line)
          : []),
      ],
    );
    if (methods.some((method) => !isBoundSetter(method.name) && inside.test(method.text))) return true;
    const outside = new RegExp(
      `\\.\\s*(${escaped}${changes}|set${capitalize(escaped)}\\s*\\(|get${capitalize(escaped)}\\(\\)${CHANGES_LIST})`,
    );
    const imported = new RegExp(`^import .*\\.${owner.name.replaceAll('$', '\\$')}\\.(\\*|${escaped}\\b)`, 'm');
    return this.runtime.index.sources.some(
      ({ file, text }) =>
        file !== owner.unit.file &&
        text.includes(owner.name) &&
        (outside.test(text) || (imported.test(text) && inside.test(text))),
    );
  }
}
