// The keys of the zod schema, and their rows in docs/reference.md. The JSON Schema, the comments in the shipped declarations and the
// tests are made from both.
import { readFileSync } from 'node:fs';

// Mappings that occur in many places have a fixed name, and are recognized by a key that only they have.
const SHARED = { matcher: 'regex', access: 'anyRole' };

/** The object schemas that a value of this schema may be, or may hold in a list or record. */
export function mappingsIn(schema) {
  const { def } = schema._zod;
  if (def.type === 'object') return [schema];
  const inner = [def.innerType, def.element, def.valueType, def.getter && schema._zod.innerType, def.options].flat();
  return [...new Set(inner.flatMap((child) => (child ? mappingsIn(child) : [])))];
}

/** Each mapping in a policy's schema, with its name: the path at which it is first found, where a part is named by its `type`. */
export function mappingsOf(policySchema) {
  const names = new Map();
  function visit(schema, parentPath) {
    for (const mapping of mappingsIn(schema)) {
      if (names.has(mapping)) continue;
      const { shape } = mapping;
      const shared = Object.keys(SHARED).find((name) => SHARED[name] in shape);
      const path = shared ? [shared] : [...parentPath, ...(shape.type?._zod.def.values ?? [])];
      names.set(mapping, path.join('.') || 'policy');
      for (const [key, child] of Object.entries(shape)) visit(child, [...path, key]);
    }
  }
  visit(policySchema, []);
  return names;
}

/**
 * The reference's rows as `{ type, defaultValue, meaning }`, by `mapping key`, with links reduced to their text. A table describes the
 * mappings that the line above it names, where `.*` stands for each type. `defaultValue` is undefined for a required key.
 */
export function referenceRows(mappingNames) {
  const expand = (name) =>
    name.endsWith('.*') ? mappingNames.filter((one) => one.replace(/[^.]+$/, '*') === name) : name;
  const rows = new Map();
  let mappings = [];
  for (const line of readFileSync(new URL('../docs/reference.md', import.meta.url), 'utf8').split(/\r?\n/)) {
    if (line.startsWith('In ')) mappings = Array.from(line.matchAll(/`(.+?)`/g), ([, name]) => name).flatMap(expand);
    const cells = /^\| `([^`]+)` \| (.+) \| (.+) \| (.+) \|$/.exec(line.replace(/\[([^[\]]+)\]\(.+?\)/g, '$1'));
    if (!cells) continue;
    const [, key, type, defaultValue, meaning] = cells;
    const row = { type, defaultValue: defaultValue === 'Required' ? undefined : defaultValue, meaning: `${meaning}.` };
    for (const mapping of mappings) rows.set(`${mapping} ${key}`, row);
  }
  return rows;
}

/** Returns a function that finds the row of a key in a mapping of the schema, and throws if the reference has none. */
export function rowFinder(policySchema) {
  const names = mappingsOf(policySchema);
  const rows = referenceRows([...names.values()]);
  return (mapping, key) => {
    const row = rows.get(`${names.get(mapping)} ${key}`);
    if (!row) throw new Error(`docs/reference.md needs a row for \`${key}\` in \`${names.get(mapping)}\`.`);
    return row;
  };
}
