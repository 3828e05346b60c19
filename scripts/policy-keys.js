// The keys of the one schema, and what the reference says of them. The JSON Schema and the tests are made from both.
import { readFileSync } from 'node:fs';

// Mappings that stand in many places go by a name, and are known by a key that they alone have.
const SHARED = { matcher: 'regex', access: 'anyRole' };

/** Each mapping in a policy's schema, with its name: the path at which it is first found, where a part is named by its `type`. */
export function mappingsOf(policySchema) {
  const [names, seen] = [new Map(), new Set()];
  function visit(schema, path) {
    const { def } = schema._zod;
    if (seen.has(schema)) return;
    seen.add(schema);
    if (def.type !== 'object') {
      const inner = [
        def.innerType,
        def.element,
        def.valueType,
        def.getter && schema._zod.innerType,
        def.options,
      ].flat();
      for (const child of inner) if (child) visit(child, path);
      return;
    }
    const shared = Object.keys(SHARED).find((name) => SHARED[name] in def.shape);
    const own = shared ? [shared] : [...path, ...(def.shape.type?._zod.def.values ?? [])];
    names.set(schema, own.join('.') || 'policy');
    for (const [key, child] of Object.entries(def.shape)) visit(child, [...own, key]);
  }
  visit(policySchema, []);
  return names;
}

/** By `mapping key`. A table describes the mappings that the line above it names, where `.*` is each type. */
export function describedKeys(known) {
  const named = (name) => (name.endsWith('.*') ? known.filter((one) => one.replace(/[^.]+$/, '*') === name) : name);
  const described = new Map();
  let mappings = [];
  for (const line of readFileSync(new URL('../docs/reference.md', import.meta.url), 'utf8').split(/\r?\n/)) {
    const quoted = (text) => Array.from(text.matchAll(/`([^`]+)`/g), ([, name]) => name);
    if (/^(In |#)/.test(line)) mappings = line.startsWith('In ') ? quoted(line).flatMap(named) : [];
    const [, keys = '', text] = /^\| (`.+?`) \| (.+) \|$/.exec(line) ?? [];
    for (const mapping of mappings) for (const key of quoted(keys)) described.set(`${mapping} ${key}`, text);
  }
  return described;
}
