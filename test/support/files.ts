import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { loadPolicy } from 'gatechain';
import { onTestFinished } from 'vitest';
import { once } from '../../src/util/memoize.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** A folder with these files, removed when the test ends. */
export function folderWith(files = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'gatechain é '));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

export function loadYaml(text, env = {}, others = {}) {
  return loadPolicy(join(folderWith({ 'gatechain.yaml': text, ...others }), 'gatechain.yaml'), { env });
}

export function codeBlocks(markdown, language) {
  return Array.from(
    markdown.matchAll(new RegExp(`^\`\`\`${language}(?: .+)?\\n([^]*?)^\`\`\`$`, 'gm')),
    (found) => found[1],
  );
}

/** The path of each page of the manual, from the repository's root. */
export function manualPages() {
  const inDocs = readdirSync(join(ROOT, 'docs'), { recursive: true }).filter((name) => name.endsWith('.md'));
  return ['README.md', 'SECURITY.md', 'CONTRIBUTING.md', ...inDocs.map((name) => `docs/${name}`)];
}

const examplesWithId = once(() =>
  manualPages().flatMap((page) =>
    Array.from(readFileSync(join(ROOT, page), 'utf8').matchAll(/^```\w+ id=(\S+).*\n([\s\S]*?)^```$/gm)),
  ),
);

/** The code block whose opening line has this `id=`, on whichever page of the manual it stands. */
export function docExample(id) {
  const found = examplesWithId().filter(([, name]) => name === id);
  if (found.length !== 1) throw new Error(`The manual has ${found.length} code blocks with id=${id}.`);
  return found[0][2];
}

export function docSection(page, heading) {
  const text = readFileSync(join(ROOT, page), 'utf8');
  const section = text.split(/^#+ (?=[A-Z`a-z])/m).find((part) => part.startsWith(heading));
  if (section === undefined) throw new Error(`${page} has no heading "${heading}"`);
  return section;
}

/** Third-party test data, which is kept outside the repository. */
export function outsideData(name) {
  const path = join(process.env.GATECHAIN_TEST_DATA ?? join(ROOT, '../shared/data'), name);
  if (existsSync(path)) return JSON.parse(readFileSync(path, 'utf8'));
  if (process.env.CI && existsSync(dirname(dirname(path))))
    throw new Error(`${path} is missing, and CI skips no test.`);
  console.warn(`${name} was not found, so the tests that read it are skipped. GATECHAIN_TEST_DATA names its folder.`);
  return undefined;
}

/** A source file as a module that another process can import. The package itself has only its listed exports. */
export async function bundled(input) {
  const { build } = await import('rolldown');
  const dir = mkdtempSync(join(ROOT, 'node_modules/.bundled-'));
  onTestFinished(() => rmSync(dir, { recursive: true }));
  const output = { dir, entryFileNames: '[name].mjs', chunkFileNames: '[hash].mjs' };
  await build({ input: { index: resolve(ROOT, input) }, platform: 'node', external: /^[^./]/, output });
  return pathToFileURL(join(dir, 'index.mjs')).href;
}
