import { createGate } from 'gatechain';
import { expect, test } from 'vitest';
import { folderWith } from '../support/files.js';
import { CLI, startNode } from '../support/processes.js';

const lines = (count, lineOf) => Array.from({ length: count }, (_, n) => lineOf(n)).join('\n');

/** Under a cap on memory, which ends a process that reads too much before it refuses. */
function explain(text, megabytes) {
  const cwd = folderWith({ 'gatechain.yaml': text, 'large.txt': 'a'.repeat(600_000) });
  return startNode([`--max-old-space-size=${megabytes}`, CLI, 'explain', 'GET', '/a7'], { cwd }).exited;
}

test.each([
  ['bytes', () => '#'.repeat(17 * 2 ** 20), /larger than 16 MiB/],
  ['entries', () => `ignore: [${'/a,'.repeat(4e6)}]`, /more than 1,000,000 words/],
  ['brackets', () => `ignore: ${'['.repeat(5000)}`, /nested too deeply/],
  ['levels', () => `ignore: ${'['.repeat(99)}${']'.repeat(99)}`, /64 levels/],
  ['aliases', () => `a0: &a0 x\n${lines(12, (n) => `a${n + 1}: &a${n + 1} [${`*a${n},`.repeat(9)}]`)}`, /aliases/],
  [
    'merges',
    () => `a0: &a0 { a: b }\n${lines(12, (n) => `a${n + 1}: &a${n + 1} { <<: [${`*a${n},`.repeat(9)}] }`)}`,
    /aliases expand too far/,
  ],
  ['placeholders', () => `chains: { rules: [], name: "${'${file:large.txt}'.repeat(999)}" }`, /longer than 1 MiB/],
  ['blanks in a pattern', () => `ignore: "G${' '.repeat(500_000)}a b"`, /longer than 2048/],
  ['groups in a regex', () => `ignore: { regex: "${'(a|b)'.repeat(100_000)}" }`, /longer than 8192/],
  ['roles', () => `roleHierarchy:\n${lines(5000, (n) => `  R${n}: R${n + 1}`)}`, /more than a million/],
])('a policy with too many %s is refused', async (_what, textOf, message) => {
  const { code, stderr } = await explain(textOf(), 192);
  expect([code, stderr]).toEqual([2, expect.stringMatching(message)]);
});

test('a policy of 30,000 rules loads', async () => {
  const rules = lines(30_000, (n) => `    - { match: /a${n}, access: ${n ? '*open' : '&open permitAll'} }`);
  expect(await explain(`chains:\n  rules:\n${rules}`, 512)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('gatechain.yaml:10'),
  });
});

test('a policy in code that contains itself is refused', async () => {
  const access = { not: {} };
  access.not = access;
  await expect(createGate({ chains: { rules: { access } } })).rejects.toThrow(/contains itself/);
});
