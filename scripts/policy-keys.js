// The keys of the zod schema, and their descriptions in reference/keys/. The manual's reference, the JSON Schema and the comments in the
// shipped declarations are made from both.
import { readdirSync, readFileSync } from 'node:fs';
import { parse } from 'yaml';

const DESCRIPTIONS = new URL('./reference/keys/', import.meta.url);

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
 * The description of each key as `{ meaning, default }`, by `mapping key`. An entry of a file describes the mappings in its `in`, where
 * `.*` stands for each type. A required key has no `default`. Both are Markdown, with links relative to docs/reference.
 */
export function keyDescriptions(mappingNames) {
  const expand = (name) =>
    name.endsWith('.*') ? mappingNames.filter((one) => one.replace(/[^.]+$/, '*') === name) : name;
  const entries = readdirSync(DESCRIPTIONS).flatMap((file) => parse(readFileSync(new URL(file, DESCRIPTIONS), 'utf8')));
  return new Map(
    entries.flatMap((entry) =>
      entry.in
        .flatMap(expand)
        .flatMap((name) => Object.entries(entry.keys).map(([key, row]) => [`${name} ${key}`, row])),
    ),
  );
}

/** Returns a function that gives `{ meaning, defaultValue }` of a key in a mapping of the schema, as text without links. */
export function rowFinder(policySchema) {
  const names = mappingsOf(policySchema);
  const descriptions = keyDescriptions([...names.values()]);
  const withoutLinks = (text) => text?.replace(/\[([^[\]]+)\]\(.+?\)/g, '$1');
  return (mapping, key) => {
    const row = descriptions.get(`${names.get(mapping)} ${key}`);
    if (!row) throw new Error(`scripts/reference/keys needs a description of \`${key}\` in \`${names.get(mapping)}\`.`);
    return { meaning: `${withoutLinks(row.meaning)}.`, defaultValue: withoutLinks(row.default) };
  };
}
