// Writes each policy key's description (reference/keys/) into the declarations in dist/, as a doc comment that editors show on hover.
// The types are inferred from zod, whose mapped types keep a link from each property to its declaration. So the comments go on those
// declarations, and the types stay as tsc emitted them.
import { readFileSync, writeFileSync } from 'node:fs';
import ts from 'typescript';
import { mappingsIn, mappingsOf, rowFinder } from './policy-keys.js';

const ENTRY = 'dist/index.d.ts';
// The exports that are a policy or a part of one. tsc repeats a schema's type wherever it is used, so each has its own declarations.
const POLICY_TYPES = /^(Policy|CustomResponse|\w+Config)$/;

export function documentPolicyTypes(policySchema) {
  spellOutRecords('dist/policy/schema/core.d.ts');
  const program = ts.createProgram([ENTRY], { module: ts.ModuleKind.NodeNext, strict: true, types: [] });
  const checker = program.getTypeChecker();
  const rowOf = rowFinder(policySchema);
  const rows = new Map();

  /** The counterpart of `mappingsIn` for a TypeScript type. */
  function objectsIn(type) {
    if (type.isUnion()) return type.types.flatMap(objectsIn);
    if (!(type.flags & (ts.TypeFlags.Object | ts.TypeFlags.Intersection))) return [];
    const element = type.getNumberIndexType() ?? type.getStringIndexType();
    return element ? objectsIn(element) : [type];
  }

  function isTypeOf({ shape }, type) {
    const properties = type.getProperties();
    const fits = (property) =>
      property.name in shape &&
      (property.name !== 'type' || checker.getTypeOfSymbol(property).value === shape.type.value);
    return properties.length === Object.keys(shape).length && properties.every(fits);
  }

  function visit(mappings, type) {
    for (const object of objectsIn(type)) {
      const mapping = mappings.find((candidate) => isTypeOf(candidate, object));
      for (const property of mapping ? object.getProperties() : []) {
        const [declaration] = property.declarations ?? [];
        if (!declaration || rows.has(declaration)) continue;
        rows.set(declaration, rowOf(mapping, property.name));
        visit(mappingsIn(mapping.shape[property.name]), checker.getTypeOfSymbol(property));
      }
    }
  }

  const mappings = [...mappingsOf(policySchema).keys()];
  for (const symbol of checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(ENTRY)))) {
    if (POLICY_TYPES.test(symbol.name)) visit(mappings, checker.getDeclaredTypeOfSymbol(symbol));
  }
  writeComments(rows);
}

/** The keys of a `Record<'a' | 'b', T>`, as in `checks`, have no declarations. This writes the same type as `{ a: T; b: T }`. */
function spellOutRecords(file) {
  const text = readFileSync(file, 'utf8').replace(
    /(?<=ZodObject<)Record<("[^,]+"), (.+?)>(?=, z\.core\.\$strict>)/gs,
    (_record, keys, value) =>
      `{${keys.replace(/(".+?")( \| )?/g, (_found, key) => `\n        ${key}: ${value};`)}\n    }`,
  );
  writeFileSync(file, text);
}

/** Replaces any comment that a declaration has. It works from the end of each file, so that positions stay valid. */
function writeComments(rows) {
  const texts = new Map();
  for (const [declaration, { meaning, defaultValue }] of [...rows].sort(([a], [b]) => b.pos - a.pos)) {
    const { fileName, text: original } = declaration.getSourceFile();
    const text = texts.get(fileName) ?? original;
    const newLine = `\n${/ *$/.exec(original.slice(declaration.pos, declaration.getStart()))}`;
    // Editors already show the tag's text as code.
    const last = defaultValue ? `@default ${defaultValue.replace(/^`([^`]+)`$/, '$1')}` : 'Required.';
    const comment = ['', '/**', ` * ${meaning.replaceAll('*/', '*\\/')}`, ` * ${last}`, ' */', ''].join(newLine);
    texts.set(fileName, text.slice(0, declaration.pos) + comment + text.slice(declaration.getStart()));
  }
  for (const [fileName, text] of texts) writeFileSync(fileName, text);
}
