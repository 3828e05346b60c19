import type { Code, Variable } from '../syntax/ast.js';
import { type Conditions, Exit } from './conditions.js';
import { innerScope } from './evaluate.js';
import { type Fields, scopeOf } from './fields.js';
import { scopesOf } from './names.js';
import { bindArguments, fittingOverloads, type Overload } from './overloads.js';
import type { DeclaredType, TypeIndex } from './types.js';
import { type Call, excerptOf, Instance, type Runtime, type Scope, Unknown, type Value } from './values.js';

/** What calling needs from the interpreter. */
export interface InvokerRuntime extends Runtime {
  readonly index: TypeIndex;
  readonly fields: Fields;
  evaluate(code: Code, scope: Scope): Value;
}

const MAX_DEPTH = 24;

/** Runs the tree's own methods and constructors. */
export class Invoker {
  private readonly runtime: InvokerRuntime;
  private readonly conditions: Conditions;
  private readonly running: Overload['method'][] = [];

  constructor(runtime: InvokerRuntime, conditions: Conditions) {
    this.runtime = runtime;
    this.conditions = conditions;
  }

  /** Undefined if none of the methods fits the call. `receiver` is for a Kotlin extension function. */
  callBest(
    candidates: readonly Overload[],
    self: Instance | undefined,
    call: Call,
    receiver?: Value,
  ): Value | undefined {
    const [best, other] = fittingOverloads(candidates, call);
    if (best === undefined) return undefined;
    if (other || best.method.body === undefined) return this.runtime.unknownCall(call);
    const result = this.run(best, self, call, receiver);
    const annotations = best.method.annotations.map(({ name }) => name);
    if (!(result instanceof Instance && result.origin === 'new' && annotations.includes('Bean'))) return result;
    // The container goes on to fill in the object that a bean's method returns.
    const unread = { place: best.owner.placeOf(best.method), what: `the bean ${best.method.name}` };
    result.escaped ??= unread;
    return annotations.includes('ConfigurationProperties') ? new Unknown(unread, true) : result;
  }

  /** Runs the constructor of `type` on the instance. Returns false if it is not certain which one is meant. */
  initialize(instance: Instance, type: DeclaredType, call: Call): boolean {
    const { constructors, fields } = type.declaration;
    const [best, other] = fittingOverloads(
      constructors.map((method) => ({ method, owner: type })),
      call,
    );
    if (best && !other) {
      const first = best.method.body?.kind === 'block' ? best.method.body.items[0] : undefined;
      if (first?.kind !== 'call' || !/^(super|this)$/.test(first.name))
        this.initializeSuper(instance, type, { ...call, args: [] });
      this.run(best, instance, call);
      return true;
    }
    if (other) return false;
    // An anonymous class passes its arguments on.
    if (call.args.length === 0 || type.name === '') return this.initializeSuper(instance, type, call);
    // Lombok's constructors take either all fields or the final ones.
    const all = fields.filter(({ isStatic, isFinal, value }) => !isStatic && !(isFinal && value));
    const taken = [all, all.filter(({ isFinal }) => isFinal)].find(({ length }) => length === call.args.length);
    for (const [index, field] of taken?.entries() ?? []) this.assign(instance, field, call.args[index] ?? null);
    return taken !== undefined;
  }

  /** `super(...)` or `this(...)` in a constructor. */
  delegate(call: Call, scope: Scope): Value {
    const instance = scopesOf(scope).find(({ self }) => self)?.self as Instance;
    const isKnown =
      call.name === 'this'
        ? this.initialize(instance, scope.type, call)
        : this.initializeSuper(instance, scope.type, call);
    if (!isKnown) instance.escaped = this.runtime.unknownCall(call).unread;
    return null;
  }

  private initializeSuper(instance: Instance, type: DeclaredType, call: Call): boolean {
    const [written] = type.declaration.supertypes;
    const supertype = written === undefined ? undefined : this.runtime.index.resolve(written, type.outer ?? type);
    if (supertype && !this.runtime.index.lineageOf(supertype).includes(type))
      return this.initialize(instance, supertype, call);
    instance.librarySuperArgs = call.args;
    return true;
  }

  private assign(instance: Instance, field: Variable, value: Value): void {
    instance.fields.set(field, { value, depth: instance.depth });
  }

  private run({ method, owner }: Overload, self: Instance | undefined, call: Call, receiver?: Value): Value {
    const isRecursing = this.running.filter((one) => one === method).length > 1;
    if (isRecursing || this.running.length > MAX_DEPTH) return this.runtime.unknownCall(call);
    const holder = method.isStatic || self === undefined ? this.runtime.fields.staticsOf(owner) : self;
    const scope = innerScope(scopeOf(holder, owner), receiver);
    // A parameter hides a member of the receiver.
    const inner = innerScope(scope);
    const bound = bindArguments(method, call) ?? [];
    for (const [index, parameter] of method.parameters.entries()) {
      const given = bound[index];
      const value =
        given === undefined ? (parameter.value ? this.runtime.evaluate(parameter.value, inner) : null) : given;
      inner.variables.set(parameter.name, { value, depth: this.conditions.depth });
      if (parameter.isField) this.assign(holder, parameter, value);
    }
    const { body } = method;
    this.running.push(method);
    try {
      return body ? this.conditions.until(['return', 'lambda'], () => this.runtime.evaluate(body, inner)) : null;
    } catch (error) {
      if (!(error instanceof Exit)) throw error;
      // The caller may catch what is thrown.
      return new Unknown({ place: call.place, what: `${excerptOf(call.text)}, which throws` });
    } finally {
      this.running.pop();
    }
  }
}
