import type { Place } from '../../model.js';
import { type Call, Callable, LibraryObject, type Runtime, type Value } from '../run/values.js';

const SCOPE_FUNCTIONS = /^(apply|also|let|run|takeIf|takeUnless)$/;

export function isScopeFunction({ name, args }: Call): boolean {
  return SCOPE_FUNCTIONS.test(name) && args.length === 1 && args[0] instanceof Callable;
}

/** Handles a call or a Kotlin property. Undefined leaves it to the default, which ignores it. */
export type Handler = (call: Call) => Value | undefined;

/** A part of the DSL, such as the one that `csrf()` gives. Its methods change nothing, but for those that `handle` knows. */
export class Configurer extends LibraryObject {
  private readonly parent: Value;
  private readonly handle: Handler;

  constructor(parent: Value, handle: Handler = () => undefined) {
    super();
    this.parent = parent;
    this.handle = handle;
  }

  override call(call: Call): Value | undefined {
    if (isScopeFunction(call)) return undefined;
    const handled = this.handle(call);
    if (handled !== undefined) return handled;
    if (call.name === 'and' || call.name === 'disable') return this.parent;
    return call.isImplicit ? undefined : this;
  }

  override set(name: string, value: Value, place: Place): boolean {
    this.handle({ name, args: [value], names: [], place, text: name });
    return true;
  }
}

/**
 * Gives the part to the call's lambda and returns `owner`, or without a lambda returns the part. In Kotlin's DSL, whose
 * calls name no target, the part is also the lambda's `this`.
 */
export function customize(runtime: Runtime, part: Value, owner: Value, call: Call): Value {
  const [customizer] = call.args;
  if (customizer === undefined) return part;
  runtime.invoke(customizer, [part], call, call.isImplicit ? part : undefined);
  return owner;
}
