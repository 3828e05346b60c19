import {
  areEqual,
  type Call,
  Callable,
  Instance,
  LibraryName,
  type Runtime,
  textOf,
  Unknown,
  type Value,
} from './values.js';

/** The methods that every object has, Kotlin's scope functions among them. */
export function callOnAnything(target: Value, call: Call, runtime: Runtime): Value | undefined {
  const { name, args } = call;
  const block = args.at(-1);
  if (block instanceof Callable && /^(apply|also|let|run)$/.test(name)) {
    // With `?.`, the block does not run for null.
    if (target === null && call.text.includes(`?.${name}`)) return null;
    if (target instanceof Unknown) return undefined;
    const result = /^(apply|run)$/.test(name)
      ? runtime.invoke(block, [], call, target)
      : runtime.invoke(block, [target], call);
    return name.startsWith('a') ? target : result;
  }
  if (name === 'equals' && args.length === 1) return areEqual(target, block);
  if (args.length > 0) return undefined;
  if (target instanceof Instance && call.text.endsWith('.class.getName()')) return target.type.binaryName;
  if (name === 'name' && target instanceof Instance) return target.enumName;
  return name === 'toString' || (name === 'name' && target instanceof LibraryName) ? textOf(target) : undefined;
}
