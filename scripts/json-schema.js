import * as z from 'zod';
import { mappingsOf, rowFinder } from './policy-keys.js';

/** For editors. It knows a policy's shape; `gatechain check` knows the rest. */
export function jsonSchemaOf(policySchema) {
  const mappings = mappingsOf(policySchema);
  const rowOf = rowFinder(policySchema);
  const schema = z.toJSONSchema(policySchema, {
    target: 'draft-7',
    io: 'input',
    unrepresentable: 'any',
    reused: 'ref',
    override({ zodSchema, jsonSchema }) {
      // A function, which no file can hold. Left open, it would let anything pass for an access.
      if (zodSchema._zod.def.type === 'custom') jsonSchema.not = {};
      // Draft 7 has no empty list of `items`.
      if (jsonSchema.items?.length === 0) delete jsonSchema.items;
      for (const [key, inner] of mappings.has(zodSchema) ? Object.entries(jsonSchema.properties ?? {}) : []) {
        const { meaning, defaultValue } = rowOf(zodSchema, key);
        const description = `${meaning}\n\n${defaultValue ? `Default: ${defaultValue}` : 'Required'}.`;
        // Draft 7 ignores what stands beside a `$ref`.
        jsonSchema.properties[key] = { description, allOf: [inner] };
      }
    },
  });
  return { title: 'A gatechain policy', ...schema };
}
