import type { Variable } from '../syntax/ast.js';
import type { DeclaredType } from './types.js';
import type { Call, Instance, LibraryName, Value } from './values.js';

/** What the interpreter asks about everything outside the tree. Each method gives undefined where it does not know. */
export interface Environment {
  /** A static method or, with a name such as `new AntPathRequestMatcher`, a constructor. */
  callFunction(name: string, call: Call): Value | undefined;
  constant(name: LibraryName): Value | undefined;
  /** A method that an object inherits from a library's class. */
  callInherited(self: Instance, call: Call): Value | undefined;
  /** The value that the container gives a field, in place of its initializer. */
  injectField(
    field: Variable,
    owner: DeclaredType,
    instance: Instance,
    initial: () => Value | undefined,
  ): Value | undefined;
  /** Told of each call that cannot be followed. */
  onUnknownCall(call: Call): void;
}
