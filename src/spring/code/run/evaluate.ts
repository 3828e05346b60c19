import type { Unread } from '../../model.js';
import type { Argument, Code, Located, SwitchCase, TypeDeclaration } from '../syntax/ast.js';
import { elementsOf, forEachElement } from './collections.js';
import { type Conditions, Exit } from './conditions.js';
import { applyOperator } from './operators.js';
import {
  areEqual,
  type Call,
  Callable,
  excerptOf,
  Instance,
  List,
  type Runtime,
  type Scope,
  Unknown,
  unreadOf,
  type Value,
} from './values.js';

/** Names, objects and calls, which the evaluator leaves to the interpreter. */
export interface Members extends Runtime {
  readName(name: string, scope: Scope, at: Located): Value;
  writeName(name: string, value: Value, scope: Scope, at: Located): void;
  readField(target: Value, name: string, scope: Scope, at: Located): Value;
  writeField(target: Value, name: string, value: Value, scope: Scope, at: Located): void;
  callByName(call: Call, scope: Scope): Value;
  callSuper(call: Call, scope: Scope): Value;
  /** Like `callMethod`, and also finds the Kotlin extension functions that the scope can see. */
  callOn(target: Value, call: Call, scope: Scope): Value;
  callReference(target: Value, call: Call, scope: Scope): Value;
  construct(type: string, call: Call, scope: Scope, body?: TypeDeclaration): Value;
}

/** The application's code has taken too many steps to follow. */
export class TooLongError extends Error {}

const MAX_STEPS = 2_000_000;
const MAX_ROUNDS = 2000;

export function innerScope(parent: Scope, self?: Value): Scope {
  return { variables: new Map(), parent, type: parent.type, self };
}

type CodeOf<Kind extends Code['kind']> = Code & { readonly kind: Kind };

/** Follows statements and expressions. Nothing of the application is run: a value is computed from the source, or is not known. */
export class Evaluator {
  private readonly members: Members;
  private readonly conditions: Conditions;
  private steps = 0;

  constructor(members: Members, conditions: Conditions) {
    this.members = members;
    this.conditions = conditions;
  }

  toCall(name: string, args: readonly Argument[], scope: Scope, at: Located): Call {
    const values = args.map(({ value }) => this.evaluate(value, scope));
    return { name, args: values, names: args.map((arg) => arg.name), place: scope.type.placeOf(at), text: at.text };
  }

  evaluate(code: Code, scope: Scope): Value {
    if (++this.steps > MAX_STEPS) throw new TooLongError();
    const { members } = this;
    switch (code.kind) {
      case 'literal':
        return code.value;
      case 'name':
        return members.readName(code.name, scope, code);
      case 'this':
      case 'super':
        return this.self(code, scope);
      case 'field':
        return members.readField(this.evaluate(code.target, scope), code.name, scope, code);
      case 'call':
        return this.call(code, scope);
      case 'new':
        return members.construct(code.type, this.toCall('new', code.args, scope, code), scope, code.body);
      case 'list':
        return new List(code.items.map((item) => this.evaluate(item, scope)));
      case 'lambda':
        return this.lambda(code, scope);
      case 'reference': {
        const target = code.target && this.evaluate(code.target, scope);
        return new Callable((args) => {
          const call = { ...this.toCall(code.name, [], scope, code), args };
          return target === undefined ? members.callByName(call, scope) : members.callReference(target, call, scope);
        });
      }
      case 'binary':
        return this.binary(code, scope);
      case 'if':
        return this.branch(
          this.evaluate(code.test, scope),
          code.test,
          scope,
          () => this.evaluate(code.yes, scope),
          () => (code.no ? this.evaluate(code.no, scope) : null),
        );
      case 'switch':
        return this.switch(code, scope);
      case 'block': {
        const inner = code.sharesScope ? scope : innerScope(scope);
        return code.items.reduce<Value>((_last, item) => this.evaluate(item, inner), null);
      }
      case 'declare':
        scope.variables.set(code.name, {
          value: code.value ? this.evaluate(code.value, scope) : null,
          depth: this.conditions.depth,
        });
        return null;
      case 'assign':
        return this.assign(code, scope);
      case 'forEach':
        return this.forEach(code, scope);
      case 'while':
        return this.while(code, scope);
      case 'try':
        return this.conditions.attempt({ ...this.unread(code, scope), what: 'whether this try block throws' }, () =>
          this.evaluate(code.body, scope),
        );
      case 'jump':
        return this.jump(code, scope);
      case 'other': {
        const unread = this.unread(code, scope);
        const times = /^do\b/.test(code.text) ? 'repeatedly' : 'perhaps';
        for (const part of code.parts) members[times](unread, () => this.evaluate(part, scope));
        return new Unknown(unread);
      }
    }
  }

  private unread(code: Located, scope: Scope): Unread {
    return { place: scope.type.placeOf(code), what: excerptOf(code.text) };
  }

  private self({ of, ...at }: CodeOf<'this' | 'super'>, scope: Scope): Value {
    for (let inner: Scope | undefined = scope; inner; inner = inner.parent) {
      const { self } = inner;
      if (self !== undefined && (of === undefined || (self instanceof Instance && inner.type.name === of))) return self;
    }
    return new Unknown(this.unread(at, scope));
  }

  private call(code: CodeOf<'call'>, scope: Scope): Value {
    const target = code.target && this.evaluate(code.target, scope);
    const call = this.toCall(code.name, code.args, scope, code);
    if (target === undefined) return this.members.callByName(call, scope);
    return code.target?.kind === 'super'
      ? this.members.callSuper(call, scope)
      : this.members.callOn(target, call, scope);
  }

  private lambda({ parameters, body, isKotlin }: CodeOf<'lambda'>, scope: Scope): Callable {
    return new Callable((args, receiver) => {
      const inner = innerScope(scope, receiver);
      const names = parameters ?? (args.length > 0 ? ['it'] : []);
      for (const [index, name] of names.entries())
        inner.variables.set(name, {
          value: args[index] === undefined ? (args[0] ?? null) : args[index],
          depth: this.conditions.depth,
        });
      return this.conditions.until([isKotlin ? 'lambda' : 'return'], () => this.evaluate(body, inner));
    });
  }

  private branch(test: Value, code: Located, scope: Scope, yes: () => Value, no: () => Value): Value {
    if (typeof test === 'boolean') return test ? yes() : no();
    const { flag } = unreadOf(test, { name: 'if', place: scope.type.placeOf(code) });
    const condition = { place: scope.type.placeOf(code), what: `the condition ${excerptOf(code.text)}`, flag };
    return this.conditions.either(condition, [yes, no]);
  }

  private binary(code: CodeOf<'binary'>, scope: Scope): Value {
    const left = this.evaluate(code.left, scope);
    const right = (): Value => this.evaluate(code.right, scope);
    if (code.operator === '&&') return this.branch(left, code.left, scope, right, () => false);
    if (code.operator === '||') return this.branch(left, code.left, scope, () => true, right);
    if (code.operator === '?:') return this.branch(areEqual(left, null) ?? left, code.left, scope, right, () => left);
    return applyOperator(code.operator, left, right(), this.unread(code, scope));
  }

  private assign({ target, value: given, ...at }: CodeOf<'assign'>, scope: Scope): Value {
    // In Kotlin, `+=` changes a mutable list in place.
    if (given.kind === 'binary' && given.operator === '+' && given.left === target) {
      const list = this.evaluate(target, scope);
      if (list instanceof List && list.isGrowable)
        return this.members.callMethod(list, this.toCall('addAll', [{ value: given.right }], scope, at));
    }
    const value = this.evaluate(given, scope);
    if (target.kind === 'name') this.members.writeName(target.name, value, scope, at);
    else if (target.kind === 'field')
      this.members.writeField(this.evaluate(target.target, scope), target.name, value, scope, at);
    else if (target.kind === 'call' && target.target) {
      const array = this.evaluate(target.target, scope);
      const call = this.toCall('set', target.args, scope, at);
      this.members.callMethod(array, { ...call, args: [...call.args, value] });
    }
    return value;
  }

  private switch(code: CodeOf<'switch'>, scope: Scope): Value {
    const { cases, fallsThrough } = code;
    const subject = this.evaluate(code.subject, scope);
    const runFrom = (index: number): Value =>
      index < 0
        ? null
        : cases
            .slice(index, fallsThrough ? undefined : index + 1)
            .reduce<Value>((_last, { body }) => this.evaluate(body, scope), null);
    const takes = ({ tests }: SwitchCase): Value => {
      // Java names an enum's constant without its type.
      const results = tests.map((test) =>
        subject instanceof Instance &&
        test.kind === 'name' &&
        subject.type.declaration.constants.some(({ name }) => name === test.name)
          ? subject.enumName === test.name
          : areEqual(subject, this.evaluate(test, scope)),
      );
      return (
        results.includes(true) ||
        (results.includes(undefined) && new Unknown(unreadOf(subject, this.toCall('switch', [], scope, code))))
      );
    };
    const tryFrom = (index: number): Value => {
      const one = cases[index];
      if (one === undefined) return runFrom(cases.findIndex(({ tests }) => tests.length === 0));
      return this.branch(
        takes(one),
        code.subject,
        scope,
        () => runFrom(index),
        () => tryFrom(index + 1),
      );
    };
    // In Kotlin, `break` belongs to the loop around it.
    return this.conditions.until(scope.type.unit.file.endsWith('.kt') ? [] : ['break'], () => tryFrom(0));
  }

  private round(body: Code, scope: Scope): void {
    this.conditions.until(['continue'], () => this.evaluate(body, scope));
  }

  private forEach(code: CodeOf<'forEach'>, scope: Scope): Value {
    const items = elementsOf(this.evaluate(code.items, scope), this.toCall('a loop', [], scope, code));
    return this.conditions.until(['break'], () => {
      forEachElement(items, this.members, (value) => {
        const inner = innerScope(scope);
        inner.variables.set(code.name, { value, depth: this.conditions.depth });
        this.round(code.body, inner);
      });
      return null;
    });
  }

  private while(code: CodeOf<'while'>, scope: Scope): Value {
    const round = (): void => {
      this.round(code.body, scope);
      if (code.update) this.evaluate(code.update, scope);
    };
    return this.conditions.until(['break'], () => {
      const { depth } = this.conditions;
      for (let rounds = 0; ; rounds++) {
        const test = this.evaluate(code.test, scope);
        if (test === false) return null;
        if (test !== true || rounds > MAX_ROUNDS || this.conditions.depth > depth) break;
        round();
      }
      this.members.repeatedly({ ...this.unread(code, scope), what: `the loop on ${excerptOf(code.test.text)}` }, round);
      return null;
    });
  }

  private jump(code: CodeOf<'jump'>, scope: Scope): never {
    // A label on `break` or `continue` is not followed.
    if (code.isLabelled && code.jump !== 'return') throw new TooLongError();
    if (code.jump === 'throw') this.conditions.mayThrow();
    throw new Exit(
      code.isLabelled ? 'lambda' : code.jump,
      code.value && code.jump !== 'throw' ? this.evaluate(code.value, scope) : null,
    );
  }
}
