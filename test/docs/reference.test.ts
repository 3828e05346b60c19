import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { keyDescriptions, mappingsOf } from '../../scripts/policy-keys.js';
import { partsOf, renderReference } from '../../scripts/reference/render.js';
import { createProgram } from '../../src/cli/program.js';
import { policySchema } from '../../src/gate/policy.js';
import { TEXTS } from '../../src/policy/page-texts.js';
import { manualPages, ROOT } from '../support/files.js';

const FOLDER = 'docs/reference/';
const pages = new Map(
  manualPages()
    .filter((page) => page.startsWith(FOLDER))
    .map((page) => [page.slice(FOLDER.length), readFileSync(join(ROOT, page), 'utf8')]),
);
const mappings = mappingsOf(policySchema);
const program = createProgram();

test('the keys of the schema and no others are described, each with a default unless it is required', () => {
  const inSchema = [...mappings].flatMap(([{ shape }, name]) =>
    Object.entries(shape).map(([key, schema]) => [`${name} ${key}`, schema._zod.optin ? 'string' : 'undefined']),
  );
  const described = Array.from(keyDescriptions([...mappings.values()]), ([name, row]) => [name, typeof row.default]);
  expect(described.sort()).toEqual(inSchema.sort());
});

test('each mapping of the schema and each command has one table', () => {
  expect(
    partsOf(pages)
      .map(({ part }) => part)
      .sort(),
  ).toEqual(
    [
      ...Array.from(mappings.values(), (name) => `keys: ${name}`),
      ...[program, ...program.commands].map((command) => `command: ${command.name()}`),
      'texts: pages',
    ].sort(),
  );
});

test('the generated tables are up to date: `npm run reference` writes them again', async () => {
  for (const [page, text] of renderReference(pages, { policySchema, program, texts: TEXTS })) {
    await expect(text).toMatchFileSnapshot(join(ROOT, FOLDER, page));
  }
});
