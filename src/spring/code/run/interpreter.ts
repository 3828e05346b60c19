import type { Unread } from '../../model.js';
import { type Code, type Located, simpleName, type TypeDeclaration } from '../syntax/ast.js';
import { callOnAnything } from './any-value.js';
import { callCollectionFunction, callOnList } from './collections.js';
import { Conditions } from './conditions.js';
import type { Environment } from './environment.js';
import { Evaluator, type Members } from './evaluate.js';
import { type FieldRuntime, Fields } from './fields.js';
import { Invoker } from './invoker.js';
import { fieldNamesOf, getterNamesOf, Names, scopesOf } from './names.js';
import { callOnString } from './strings.js';
import { DeclaredType, type TypeIndex } from './types.js';
import {
  type Call,
  Callable,
  type Cell,
  excerptOf,
  Instance,
  LibraryName,
  LibraryObject,
  List,
  type Scope,
  Unknown,
  unreadOf,
  type Value,
} from './values.js';

/** These only read their arguments. */
const LOGS = /^(trace|debug|info|warn|error|print|println|printf|toString|toJSONString|notNull|notEmpty|isTrue|state)$/;
/** These change the order or the elements of a list or array that they are given. */
const REARRANGES = /^(reverse|sort|shuffle|swap|rotate|fill|setAll|replaceAll|arraycopy)$/;

function firstOf<Item>(items: readonly Item[], attempt: (item: Item) => Value | undefined): Value | undefined {
  for (const item of items) {
    const value = attempt(item);
    if (value !== undefined) return value;
  }
  return undefined;
}

/** In Kotlin, `http.name()` is an extension function if the file imports that name. */
function isLibraryExtension(target: Value, { name }: Call, { type: { unit } }: Scope): boolean {
  return (
    target instanceof LibraryObject &&
    unit.file.endsWith('.kt') &&
    unit.imports.some((one) => one.name === name && !one.path.startsWith('org.springframework.'))
  );
}

/** Gives names and calls their meaning: in the tree, in a library that is modelled, or else as something unknown. */
export class Interpreter implements Members, FieldRuntime {
  readonly index: TypeIndex;
  readonly environment: Environment;
  private readonly state = new Conditions();
  readonly evaluator: Evaluator = new Evaluator(this, this.state);
  readonly fields: Fields = new Fields(this, this.state);
  readonly invoker: Invoker = new Invoker(this, this.state);
  readonly names: Names;

  constructor(index: TypeIndex, environment: Environment) {
    this.index = index;
    this.environment = environment;
    this.names = new Names(index, this.fields, environment);
  }

  get conditions(): readonly Unread[] {
    return this.state.current;
  }

  evaluate(code: Code, scope: Scope): Value {
    return this.evaluator.evaluate(code, scope);
  }

  /** Runs code apart from whatever is running, such as the constructor of a bean. */
  isolated<Result>(run: () => Result): Result {
    return this.state.without(run);
  }

  perhaps(condition: Unread, run: () => void): void {
    const side = (): Value => {
      run();
      return null;
    };
    this.state.either(condition, [side, () => null]);
  }

  repeatedly(condition: Unread, run: () => void): void {
    this.state.repeatedly(condition, run);
  }

  readName(name: string, scope: Scope, at: Located): Value {
    const place = scope.type.placeOf(at);
    const local = firstOf(scopesOf(scope), ({ variables, self, type }) =>
      variables.has(name)
        ? variables.get(name)?.value
        : self === undefined
          ? undefined
          : this.property(self, name, type, at),
    );
    if (local !== undefined) return local;
    const cell = this.names.staticCell(name, scope.type);
    return cell ? cell.value : this.names.typeOrLibrary(name, scope.type, place);
  }

  writeName(name: string, value: Value, scope: Scope, at: Located): void {
    for (const { variables, self, type } of scopesOf(scope)) {
      if (self instanceof LibraryObject && !variables.has(name) && self.set(name, value, scope.type.placeOf(at)))
        return;
      const cell = variables.get(name) ?? (self instanceof Instance ? this.fields.cellOf(self, name, type) : undefined);
      if (cell) return void this.state.write(cell, value);
    }
    this.write(this.names.staticCell(name, scope.type), value, scope, at);
  }

  readField(target: Value, name: string, scope: Scope, at: Located): Value {
    const place = scope.type.placeOf(at);
    if (target instanceof Unknown) return target;
    if (name === 'class' && target instanceof Instance) return target;
    const isType = target instanceof LibraryName && !/\.[A-Z_\d]+$/.test(target.path);
    if (isType) return this.names.library(`${target.path}.${name}`, scope.type, place);
    const value = this.property(target, name, scope.type, at);
    return value === undefined
      ? new Unknown(
          target instanceof LibraryName ? unreadOf(target, { name, place }) : { place, what: excerptOf(at.text) },
        )
      : value;
  }

  writeField(target: Value, name: string, value: Value, scope: Scope, at: Located): void {
    if (target instanceof LibraryObject && target.set(name, value, scope.type.placeOf(at))) return;
    this.write(target instanceof Instance ? this.fields.cellOf(target, name, scope.type) : undefined, value, scope, at);
  }

  callByName(call: Call, scope: Scope): Value {
    const { name } = call;
    if (name === 'super' || name === 'this') return this.invoker.delegate(call, scope);
    const scopes = scopesOf(scope);
    const selves = scopes.flatMap(({ self }) => (self === undefined ? [] : [self]));
    const { type } = scope;
    // A private method is not overridden.
    const hidden = this.names
      .methodsOf(type, name)
      .filter(({ method, owner }) => owner === type && !method.receiverType && /^[^({]*\bprivate /.test(method.text));
    const [self] = selves;
    const attempts: (() => Value | undefined)[] = [
      () => (self instanceof Instance && self.type !== type ? this.invoker.callBest(hidden, self, call) : undefined),
      () => firstOf(selves, (self) => this.ownMethod(self, { ...call, isImplicit: true })),
      () =>
        this.invoker.callBest(
          this.names.staticMethods(name, type).filter(({ method }) => !method.receiverType),
          undefined,
          call,
        ),
      () => firstOf(selves, (self) => this.extension(self, call, scope)),
      // In Kotlin, `http { ... }` calls `invoke` on the variable.
      () =>
        firstOf(type.unit.file.endsWith('.kt') ? scopes : [], ({ variables }) =>
          this.invokeVariable(variables.get(name), call),
        ),
      () => (/^[A-Z]/.test(name) ? this.construct(name, call, scope) : undefined),
      () => firstOf(this.names.libraryFunctions(name, type), (full) => this.libraryFunction(full, call)),
      () =>
        firstOf(selves, (self) => (self instanceof Instance ? this.environment.callInherited(self, call) : undefined)),
      () =>
        /^(with|run)$/.test(name)
          ? callOnAnything(
              call.args.length > 1 ? (call.args[0] ?? null) : (selves[0] ?? null),
              { ...call, name: 'run' },
              this,
            )
          : undefined,
    ];
    const value = firstOf(attempts, (attempt) => attempt());
    return value === undefined
      ? this.unknownCall(call, selves[0] instanceof LibraryObject ? selves[0] : undefined)
      : value;
  }

  callSuper(call: Call, scope: Scope): Value {
    const self = scopesOf(scope).find((one) => one.self instanceof Instance)?.self as Instance;
    const inherited = this.names.methodsOf(scope.type, call.name).filter(({ owner }) => owner !== scope.type);
    const value = firstOf(
      [() => this.invoker.callBest(inherited, self, call), () => this.environment.callInherited(self, call)],
      (attempt) => attempt(),
    );
    return value === undefined ? this.unknownCall(call) : value;
  }

  callOn(target: Value, call: Call, scope: Scope): Value {
    const value = firstOf(
      [
        () => this.extension(target, call, scope),
        () => (isLibraryExtension(target, call, scope) ? undefined : this.knownMethod(target, call)),
      ],
      (attempt) => attempt(),
    );
    return value === undefined ? this.unknownCall(call, target) : value;
  }

  callMethod(target: Value, call: Call): Value {
    const value = this.knownMethod(target, call);
    return value === undefined ? this.unknownCall(call, target) : value;
  }

  /** `Type::method` is a static method, or a method of the first argument. */
  callReference(target: Value, call: Call, scope: Scope): Value {
    const isType = target instanceof LibraryName || (target instanceof Instance && target.origin === 'static');
    if (call.name === 'new')
      return isType
        ? this.construct(target instanceof Instance ? target.type.name : target.path, call, scope)
        : this.unknownCall(call);
    const [first, ...rest] = call.args;
    const value = isType ? this.knownMethod(target, call) : undefined;
    if (value !== undefined) return value;
    return isType && first !== undefined
      ? this.callMethod(first, { ...call, args: rest })
      : this.callMethod(target, call);
  }

  invoke(callee: Value, args: readonly Value[], call: Call, receiver?: Value): Value {
    if (callee instanceof Callable) return callee.invoke(args, receiver);
    const methods = callee instanceof Instance ? callee.type.declaration.methods : [];
    const method = methods.find(({ name }) => name === 'customize') ?? (methods.length === 1 ? methods[0] : undefined);
    if (method) return this.callMethod(callee, { ...call, name: method.name, args, names: [] });
    const unread = unreadOf(callee, call);
    for (const arg of [...args, receiver]) if (arg instanceof LibraryObject) arg.escape(unread);
    return new Unknown(unread);
  }

  construct(written: string, call: Call, scope: Scope, body?: TypeDeclaration): Value {
    const type = body ? new DeclaredType(body, scope.type.unit, scope.type) : this.index.resolve(written, scope.type);
    const [first] = call.args;
    // In Kotlin, `Customizer { ... }` turns a lambda into that interface.
    if (
      call.name !== 'new' &&
      call.args.length === 1 &&
      first instanceof Callable &&
      (!type || type.declaration.isAbstract)
    )
      return first;
    if (type === undefined)
      return (
        this.libraryFunction(`new ${simpleName(written)}`, call) ??
        this.libraryFunction(`new ${written}`, call) ??
        this.unknownCall(call)
      );
    const instance = new Instance(type, 'new', this.state.depth);
    if (type.outer && scope.type.enclosing().includes(type.outer)) instance.outer = scope;
    return this.invoker.initialize(instance, type, call) ? instance : this.unknownCall(call);
  }

  constructConstant(constant: Instance, scope: Scope): void {
    const declared = constant.type.declaration.constants.find(({ name }) => name === constant.enumName);
    if (declared)
      this.invoker.initialize(constant, constant.type, this.evaluator.toCall('new', declared.args, scope, declared));
  }

  unknownCall(call: Call, target?: Value): Unknown {
    const cause = [target, ...call.args].find((value) => value instanceof Unknown && value.unread.flag);
    const unread =
      target instanceof Unknown && !target.isBean
        ? target.unread
        : { place: call.place, what: excerptOf(call.text), flag: (cause as Unknown | undefined)?.unread.flag };
    this.environment.onUnknownCall(call);
    if (target instanceof List && /^(add|remove|retain|clear|set|sort|reverse|replace|push)/.test(call.name))
      target.items = [new Unknown(unread)];
    if (target instanceof LibraryObject) target.escape(unread);
    for (const arg of LOGS.test(call.name) ? [] : call.args)
      this.escape(arg, { ...unread, place: call.place, what: excerptOf(call.text) });
    if (target instanceof LibraryName && REARRANGES.test(call.name)) {
      const changed = call.args[call.name === 'arraycopy' ? 2 : 0];
      if (changed instanceof List) changed.items = [new Unknown(unread)];
    }
    if (!LOGS.test(call.name)) this.state.mayThrow();
    return new Unknown(unread);
  }

  private escape(value: Value, unread: Unread): void {
    if (value instanceof LibraryObject) value.escape(unread);
    else if (value instanceof Instance && value.origin === 'new' && value.enumName === undefined)
      this.escapeInstance(value, unread);
    else if (value instanceof List && value.isGrowable) value.items.push(new Unknown(unread));
    else if (value instanceof Callable)
      this.repeatedly(unread, () => this.state.until(['return'], () => value.invoke([new Unknown(unread)])));
  }

  /** The builders that it holds escape with it, and the methods of an anonymous class may be called like lambdas. */
  private escapeInstance(instance: Instance, unread: Unread): void {
    if (instance.escaped) return;
    instance.escaped = unread;
    for (const { value } of instance.fields.values()) if (value instanceof LibraryObject) value.escape(unread);
    const { type } = instance;
    for (const method of type.name === '' ? type.declaration.methods : []) {
      const args = method.parameters.map(() => new Unknown(unread));
      const call = { name: method.name, args, names: [], place: unread.place, text: unread.what };
      if (method.body) this.repeatedly(unread, () => this.invoker.callBest([{ method, owner: type }], instance, call));
    }
  }

  private write(cell: Cell | undefined, value: Value, scope: Scope, at: Located): void {
    if (cell) this.state.write(cell, value);
    else if (value instanceof LibraryObject) value.escape({ place: scope.type.placeOf(at), what: excerptOf(at.text) });
  }

  /** A field or, as Kotlin allows, a getter. */
  private property(target: Value, name: string, from: DeclaredType, at: Located): Value | undefined {
    const call = this.evaluator.toCall(name, [], { variables: new Map(), parent: undefined, type: from }, at);
    if (target instanceof LibraryObject) return target.get(name, call.place);
    if (!(target instanceof Instance))
      return /^(length|size|name)$/.test(name) ? this.knownMethod(target, call) : undefined;
    const cell = this.fields.cellOf(target, name, from);
    if (cell) return cell.value;
    if (target.origin === 'static')
      return (
        this.names.memberOf(target, name) ??
        (name === 'entries' ? this.ownMethod(target, { ...call, name: 'values' }) : undefined)
      );
    if (!from.unit.file.endsWith('.kt')) return undefined;
    if (name === 'name' && target.enumName) return target.enumName;
    return firstOf(getterNamesOf(name), (getter) =>
      this.invoker.callBest(this.names.methodsOf(target.type, getter), target, call),
    );
  }

  private invokeVariable(cell: Cell | undefined, call: Call): Value | undefined {
    return cell && this.callMethod(cell.value, { ...call, name: 'invoke' });
  }

  private libraryFunction(name: string, call: Call): Value | undefined {
    return firstOf(
      [() => this.environment.callFunction(name, call), () => callCollectionFunction(name, call, this)],
      (attempt) => attempt(),
    );
  }

  private extension(target: Value, call: Call, scope: Scope): Value | undefined {
    if (!scope.type.unit.file.endsWith('.kt') || target instanceof Unknown || target instanceof LibraryName)
      return undefined;
    const own = scopesOf(scope).flatMap(({ self }) => (self instanceof Instance ? [self] : []));
    const candidates = [
      ...own.flatMap(({ type }) => this.names.methodsOf(type, call.name)),
      ...this.names.staticMethods(call.name, scope.type),
    ];
    return this.invoker.callBest(
      candidates.filter(({ method }) => method.receiverType),
      own[0],
      call,
      target,
    );
  }

  private knownMethod(target: Value, call: Call): Value | undefined {
    const attempts: (() => Value | undefined)[] = [
      () => this.ownMethod(target, call),
      () =>
        target instanceof LibraryName
          ? this.libraryFunction(`${simpleName(target.path)}.${call.name}`, call)
          : undefined,
      () => callOnAnything(target, call, this),
      () => (target instanceof Instance ? this.environment.callInherited(target, call) : undefined),
    ];
    return firstOf(attempts, (attempt) => attempt());
  }

  private ownMethod(target: Value, call: Call): Value | undefined {
    if (typeof target === 'string') return callOnString(target, call.name, call.args);
    if (target instanceof List) return callOnList(target, call, this);
    if (target instanceof LibraryObject) return target.call(call);
    if (target instanceof Callable)
      return /^(invoke|customize|accept|apply|get|run|test)$/.test(call.name) ? target.invoke(call.args) : undefined;
    if (!(target instanceof Instance)) return undefined;
    const methods = this.names
      .methodsOf(target.type, call.name)
      .filter(({ method }) => !method.receiverType && (method.isStatic || target.origin !== 'static'));
    const value = this.invoker.callBest(methods, target, call);
    return value === undefined ? this.generatedMethod(target, call) : value;
  }

  /** The methods that the compiler or Lombok writes. */
  private generatedMethod(target: Instance, { name, args }: Call): Value | undefined {
    const { type } = target;
    const [first] = args;
    if (target.origin === 'static' && name === 'values' && type.declaration.constants.length > 0)
      return new List(
        type.declaration.constants.map((constant) => this.fields.enumConstant(type, constant.name) ?? null),
      );
    const isSetter = name.startsWith('set');
    const isAccessor =
      /^(get|is|set)[A-Z]/.test(name) || type.declaration.fields.some((field) => field.isField && field.name === name);
    if (!isAccessor || args.length !== Number(isSetter)) return undefined;
    const cell = [name, ...fieldNamesOf(name)].map((field) => this.fields.cellOf(target, field)).find(Boolean);
    if (cell && first !== undefined) this.state.write(cell, first);
    return cell && (isSetter ? target : cell.value);
  }
}
