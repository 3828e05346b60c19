import { type Method, simpleName } from '../syntax/ast.js';
import type { DeclaredType } from './types.js';
import { type Call, Callable, Instance, LibraryName, LibraryObject, List, type Value } from './values.js';

export interface Overload {
  readonly method: Method;
  readonly owner: DeclaredType;
}

const LIST_TYPE = /\[\]$|^(Array|List|Set|Collection|Iterable|Stream|Mutable\w+|\w+List|\w+Set)$/;
const PLAIN_TYPES: Readonly<Record<string, RegExp>> = {
  string: /^(String|CharSequence|char|Char)$/,
  number: /^(int|long|Integer|Long|Int)$/,
  boolean: /^[bB]oolean$/,
};

export function isListType(type: string): boolean {
  return LIST_TYPE.test(simpleName(type));
}

/** False only where the compiler would certainly refuse the value. */
function mayBe(value: Value, written: string): boolean {
  const type = simpleName(written);
  if (/^([A-Z]|Object|Any|)$/.test(type) || value === null) return true;
  if (typeof value !== 'object') return PLAIN_TYPES[typeof value]?.test(type) === true;
  if (value instanceof List) return isListType(type);
  if (
    value instanceof LibraryObject &&
    value.typeName &&
    /^(Server)?HttpSecurity$|^WebSecurity$|AuthenticationManagerBuilder|Configurer$/.test(type)
  )
    return value.typeName === type;
  const isObject = [Instance, Callable, LibraryObject].some((kind) => value instanceof kind);
  const isMethod = value instanceof LibraryName && value.name.startsWith('HttpMethod.');
  return !(isObject || isMethod) || !(isListType(type) || Object.values(PLAIN_TYPES).some((plain) => plain.test(type)));
}

/** One value for each parameter, or undefined for one that takes its default. Undefined if the arguments do not fit. */
export function bindArguments({ parameters }: Method, { args, names }: Call): (Value | undefined)[] | undefined {
  const positional = args.filter((_arg, index) => names[index] === undefined);
  const bound = parameters.map(({ name, type, isVararg }, index) => {
    if (names.includes(name)) return args[names.indexOf(name)];
    if (isVararg) {
      const rest = positional.splice(0, Math.max(positional.length - (parameters.length - 1 - index), 0));
      const items = rest.flatMap((arg) => (arg instanceof List ? arg.items : [arg]));
      return items.every((item) => mayBe(item, type)) ? new List(items) : undefined;
    }
    const [value] = positional;
    return value !== undefined && mayBe(value, type) ? positional.shift() : undefined;
  });
  const isWhole = bound.every((value, index) => value !== undefined || parameters[index]?.value !== undefined);
  return isWhole && positional.length === 0 ? bound : undefined;
}

/** The methods that the call may mean, without those that an earlier one overrides. */
export function fittingOverloads(candidates: readonly Overload[], call: Call): Overload[] {
  const signatureOf = ({ method }: Overload): string => method.parameters.map(({ type }) => simpleName(type)).join();
  const fitting = candidates
    .filter(({ method }) => bindArguments(method, call))
    .filter((one, index, all) => all.findIndex((other) => signatureOf(other) === signatureOf(one)) === index);
  const fixed = fitting.filter(({ method }) => !method.parameters.some(({ isVararg }) => isVararg));
  return fixed.length > 0 ? fixed : fitting;
}
