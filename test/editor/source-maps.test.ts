import { readdirSync, readFileSync } from 'node:fs';
import { join, relative, resolve, sep } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../support/files.js';
import { startNode } from '../support/processes.js';

test('a stack trace under --enable-source-maps names the line of the TypeScript file', async () => {
  const code = "import { createGate } from 'gatechain'; await createGate().catch((error) => console.log(error.stack));";
  const { stdout } = await startNode(['--enable-source-maps', '--input-type=module', '-e', code]).exited;
  const [, file, line] = /^ +at .*?(src[\\/]\S+\.ts):(\d+):/m.exec(stdout) ?? expect.fail(stdout);
  expect(readFileSync(join(ROOT, file), 'utf8').split('\n')[line - 1]).toContain('new TypeError(');
});

test('the maps embed the sources that an application can load, and not those of libraries', () => {
  const maps = readdirSync(join(ROOT, 'dist'), { recursive: true }).filter((name) => name.endsWith('.js.map'));
  const [ours, others] = [[], []];
  for (const name of maps) {
    const { sources, sourcesContent } = JSON.parse(readFileSync(join(ROOT, 'dist', name), 'utf8'));
    for (const [index, source] of sources.entries()) {
      const path = resolve(ROOT, 'dist', name, '..', source);
      (path.startsWith(join(ROOT, 'src')) ? ours : others).push({ path, content: sourcesContent?.[index] });
    }
  }
  const folders = (list) => new Set(list.map(({ path }) => relative(join(ROOT, 'src'), path).split(sep)[0]));
  expect(ours.filter(({ content }) => content).length).toBeGreaterThan(100);
  const withoutSource = folders(ours.filter(({ content }) => !content));
  expect(withoutSource).toContain('spring');
  for (const folder of ['hosts', 'pipeline', 'mechanisms', 'session']) expect(withoutSource).not.toContain(folder);
  expect(others.filter(({ path, content }) => content || !path.startsWith(join(ROOT, 'node_modules')))).toEqual([]);
});
