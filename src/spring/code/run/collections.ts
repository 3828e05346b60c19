import { callOnString } from './strings.js';
import {
  areEqual,
  type Call,
  flatten,
  LibraryObject,
  List,
  type Runtime,
  textOf,
  Unknown,
  unreadOf,
  type Value,
} from './values.js';

// The arrays, lists, sets and streams of Java and Kotlin. Maps are not followed, so what comes out of one is not known.

const SAME_ELEMENTS = /^(stream|parallelStream|asSequence|toArray|toList|toTypedArray|asList|clone|iterator|orEmpty)$/;
const MAKES_LIST =
  /^((List|Stream|ImmutableList)\.(of|empty)|Arrays\.asList|Collections\.(singletonList|emptyList)|(list|array|sequence)Of|empty(List|Array))$/;
const MAKES_SET = /^((Set|ImmutableSet|EnumSet)\.of|Collections\.(singleton|emptySet)|setOf|emptySet)$/;
const MAKES_GROWABLE =
  /^((new |Lists\.new|CollUtil\.new)?(Array|Linked|CopyOnWriteArray)List|mutableListOf|arrayListOf)$/;
const MAKES_GROWABLE_SET = /^((new |Sets\.new|CollUtil\.new)?(Linked)?HashSet|mutableSetOf|hashSetOf)$/;
const JOINS =
  /^(Arrays\.stream|(List|Set|ImmutableList)\.copyOf|Collections\.unmodifiable(List|Set)|Stream\.concat|ArrayUtils?\.(addAll|add)|StringUtils\.(toStringArray|concatenateStringArrays))$/;

const MAX_SIZE = 10_000;

/** Marks `Collectors.toList()` and its kin. */
class ToList extends LibraryObject {}

/** A set has no order, which does not matter among patterns, but does among rules. */
class UnorderedList extends List {}

function spread(args: readonly Value[]): Value[] {
  return args.flatMap((arg) => (arg instanceof List ? arg.items : [arg]));
}

/** The elements in the order of a loop over them. */
export function elementsOf(value: Value, call: Pick<Call, 'name' | 'place'>): Value[] {
  if (!(value instanceof List)) return [new Unknown(unreadOf(value, call))];
  const isOrderUnknown =
    value instanceof UnorderedList && value.items.length > 1 && value.items.some((item) => textOf(item) === undefined);
  return isOrderUnknown ? [new Unknown({ place: call.place, what: 'the order of a set' })] : [...value.items];
}

/** `name` is as in `List.of` or `new ArrayList`. */
export function callCollectionFunction(name: string, call: Call, runtime: Runtime): Value | undefined {
  const { args } = call;
  const [first, ...rest] = args;
  // A constructor's number is a capacity, and one array is the elements.
  const elements =
    args.length === 1 ? spread(args).filter((arg) => typeof arg !== 'number' || !name.startsWith('new')) : args;
  // In Kotlin, `listOf(*a, b)` spreads an array.
  const items = /^[a-z]\w*Of$/.test(name) ? spread(args) : elements;
  if (name === 'new Array')
    return typeof first === 'number' && first <= MAX_SIZE
      ? new List(Array(Math.max(first, 0)).fill(null), true)
      : undefined;
  if (MAKES_LIST.test(name)) return new List(items);
  if (MAKES_SET.test(name)) return new UnorderedList(items);
  if (MAKES_GROWABLE.test(name)) return new List(items, true);
  if (MAKES_GROWABLE_SET.test(name)) return new UnorderedList(items, true);
  if (JOINS.test(name) && !args.some((arg) => typeof arg === 'number'))
    return new List(args.flatMap((arg) => (arg instanceof List ? elementsOf(arg, call) : arg === null ? [] : [arg])));
  if (/^Collectors\.to(Unmodifiable)?(List|Set)$/.test(name)) return new ToList();
  if (name === 'ArrayUtil.toArray' && first instanceof List) return first;
  if (name === 'Collections.addAll' && first) return runtime.callMethod(first, { ...call, name: 'addAll', args: rest });
  if (name === 'String.join')
    return callOnList(new List(flatten(rest)), { ...call, name: 'joinToString', args: args.slice(0, 1) }, runtime);
  if (/^(Objects\.requireNonNull|requireNotNull)$/.test(name)) return first;
  if (/^Objects\.(isNull|nonNull|equals)$/.test(name)) {
    const isEqual = areEqual(first, rest[0] ?? null);
    return isEqual === undefined ? undefined : isEqual !== name.endsWith('nonNull');
  }
  const [, type, method = ''] =
    /^(String|Boolean|StringUtils|StrUtil|CollectionUtils|CollUtil|ArrayUtils?)\.(\w+)$/.exec(name) ?? [];
  if (first instanceof List && /^is(Not)?Empty$/.test(method))
    return callOnList(first, { ...call, name: method }, runtime);
  const isHelper =
    type?.endsWith('Utils') || type === 'StrUtil'
      ? /^(is|has|equals|trim$)/.test(method)
      : method !== 'valueOf' || type === 'String';
  return type && isHelper && typeof first === 'string' ? callOnString(first, method, rest) : undefined;
}

/** Runs `each` for every element. For those that are not known, it may run any number of times. */
export function forEachElement(items: readonly Value[], runtime: Runtime, each: (item: Value) => void): void {
  for (const item of items) {
    if (item instanceof Unknown) runtime.repeatedly(item.unread, () => each(item));
    else each(item);
  }
}

function transform(list: List, call: Call, runtime: Runtime): List {
  const results: Value[] = [];
  forEachElement(elementsOf(list, call), runtime, (item) => {
    const result = runtime.invoke(call.args[0] ?? null, [item], call);
    if (item instanceof Unknown) results.push(item);
    else if (call.name === 'map') results.push(result);
    else if (call.name === 'flatMap') results.push(...elementsOf(result, call));
    else if (result !== false) results.push(result === true ? item : new Unknown(unreadOf(result, call)));
  });
  return new List(results);
}

/** Gives undefined for a method that is not followed. */
export function callOnList(list: List, call: Call, runtime: Runtime): Value | undefined {
  const { name, args } = call;
  const [first] = args;
  const isKnown = !list.items.some((item) => item instanceof Unknown);
  if (SAME_ELEMENTS.test(name) || (name === 'collect' && first instanceof ToList))
    return new List(elementsOf(list, call));
  switch (name) {
    case 'toSet':
    case 'distinct':
      return new List([...new Set(elementsOf(list, call))]);
    case 'toMutableList':
      return new List(elementsOf(list, call), true);
    case 'plus':
      return new List([...list.items, ...spread(args)], list.isGrowable);
    case 'map':
    case 'flatMap':
    case 'filter':
      return transform(list, call, runtime);
    case 'forEach':
      forEachElement(elementsOf(list, call), runtime, (item) => runtime.invoke(first ?? null, [item], call));
      return null;
    case 'add':
    case 'addAll': {
      if (typeof first === 'number') return undefined;
      const condition = runtime.conditions.at(-1);
      list.items.push(...(condition ? [new Unknown(condition)] : name === 'add' ? args : spread(args)));
      return true;
    }
    case 'set':
      if (!isKnown || typeof first !== 'number' || first >= list.items.length || runtime.conditions.length > 0)
        return undefined;
      list.items[first] = args[1] ?? null;
      return null;
    case 'isEmpty':
    case 'isNotEmpty':
      if (!isKnown && list.items.every((item) => item instanceof Unknown)) return list.items[0];
      return (list.items.length === 0) === (name === 'isEmpty');
    case 'size':
    case 'length':
      return isKnown ? list.items.length : list.items.find((item) => item instanceof Unknown);
    case 'get':
      return isKnown && typeof first === 'number'
        ? list.items[first]
        : new Unknown(unreadOf(list.items.find((item) => item instanceof Unknown) ?? first, call));
    case 'contains': {
      const results = list.items.map((item) => areEqual(item, first));
      return results.includes(true) || (results.includes(undefined) ? new Unknown(unreadOf(first, call)) : false);
    }
    case 'anyMatch':
    case 'noneMatch': {
      const { items } = transform(list, call, runtime);
      if (items.length > 0 && items.every((item) => item instanceof Unknown)) return items[0];
      return items.length > 0 === (name === 'anyMatch');
    }
    case 'joinToString': {
      const parts = [first ?? ', ', ...list.items];
      const unknown = parts.find((part) => textOf(part) === undefined);
      if (unknown !== undefined || args.length > 1 || /fix/.test(call.names[0] ?? ''))
        return new Unknown(unreadOf(unknown, call));
      return list.items.map(textOf).join(textOf(parts[0]));
    }
    default:
      return undefined;
  }
}
