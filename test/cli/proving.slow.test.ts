import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { codeBlocks, folderWith, ROOT } from '../support/files.js';
import { runCli } from '../support/processes.js';

const PAGES = ['guides/proving', 'reference/findings', 'reference/diff', 'reference/tests', 'reference/audit'];
const EXAMPLES = PAGES.flatMap((page) =>
  readFileSync(join(ROOT, `docs/${page}.md`), 'utf8')
    .split(/^##+ /m)
    .filter((section) => section.includes('```console'))
    .map((section) => ({
      title: section.split('\n')[0].replace('# ', ''),
      files: Object.fromEntries(
        codeBlocks(section, 'ya?ml').map((text) => [/^# (\S+)/.exec(text)?.[1] ?? 'gatechain.yaml', text]),
      ),
      transcript: codeBlocks(section, 'console')[0].split('\n'),
      // The guide shows a policy that passes, and the reference shows what is caught.
      code: page.startsWith('guides') ? 0 : 1,
    })),
);
const filesOf = (title) => EXAMPLES.find((one) => one.title === title).files;

test.each(EXAMPLES)('$title', async ({ files, code, transcript: [command, ...expected] }) => {
  const cwd = folderWith(files);
  expect(await runCli(command.replace(/^\$ (npx )?gatechain /, '').split(' '), { cwd })).toEqual({
    code,
    stdout: expected.join('\n'),
    stderr: '',
  });
  expect(readdirSync(cwd).sort()).toEqual(Object.keys(files).sort());
});

test('check prints JSON, GitHub annotations and SARIF', async () => {
  const cwd = folderWith(filesOf('Findings'));
  const output = async (...args) => (await runCli(['check', ...args], { cwd })).stdout;
  expect(JSON.parse(await output('--json')).findings).toMatchObject([
    {
      code: 'unreachable-rule',
      severity: 'error',
      chain: 'chains[0]',
      rule: 1,
      source: 'gatechain.yaml:8',
      example: { method: 'GET', url: '/shop/customer/a', headers: {} },
    },
  ]);
  expect(await output('--format', 'github')).toMatch(
    /^::error file=gatechain\.yaml,line=8,title=unreachable-rule::This rule.*%0AMove it above line 6\.\n$/,
  );
  const location = { physicalLocation: { artifactLocation: { uri: 'gatechain.yaml' }, region: { startLine: 8 } } };
  expect(JSON.parse(await output('--format', 'sarif', '-c', join(cwd, 'gatechain.yaml')))).toMatchObject({
    version: '2.1.0',
    runs: [
      {
        tool: { driver: { rules: [{ id: 'unreachable-rule' }] } },
        results: [{ ruleId: 'unreachable-rule', level: 'error', locations: [location] }],
      },
    ],
  });
});

test('warnings and narrowing exit 0, and a malformed policy exits 2 with its annotation', async () => {
  const cwd = folderWith({
    'warn.yaml': 'filters: { f: { type: log } }',
    'open.yaml': 'ignore: /a',
    'bad.yaml': 'ignore: a',
  });
  expect((await runCli(['check', '-c', 'warn.yaml'], { cwd })).code).toBe(0);
  expect((await runCli(['diff', 'open.yaml', 'warn.yaml'], { cwd })).code).toBe(0);
  expect(await runCli(['diff', 'open.yaml', 'open.yaml', '--json'], { cwd })).toMatchObject({
    code: 0,
    stdout: '{\n  "changes": []\n}\n',
  });
  expect(await runCli(['check', '-c', 'bad.yaml', '--format', 'github'], { cwd })).toMatchObject({
    code: 2,
    stdout: expect.stringMatching(/^::error file=bad.yaml,line=1/),
  });
});

test('serve refuses a policy with an error finding', async () => {
  const cwd = folderWith({
    'gatechain.yaml': `gateway: { upstreams: { url: "http://127.0.0.1:9" } }\n${filesOf('A chain is never used')['gatechain.yaml']}`,
  });
  expect(await runCli(['serve', '--listen', '127.0.0.1:0'], { cwd })).toMatchObject({
    code: 2,
    stdout: '',
    stderr: expect.stringContaining('unreachable-chain'),
  });
});

test("diff's markdown keeps a policy's text as text", async () => {
  const cwd = folderWith({ 'a.yaml': 'version: 1', 'b.yaml': 'ignore: "/<b>%7C@team/**"' });
  const { stdout } = await runCli(['diff', 'a.yaml', 'b.yaml', '--format', 'markdown'], { cwd });
  const row = stdout.trim().split('\n').at(-1);
  expect([row.split('|').length, row]).toEqual([8, expect.stringContaining('**widened**')]);
  expect(row).not.toMatch(/<b>|@team/);
});

test.each([
  ['swagger: "1.2"', /not an OpenAPI 3 or Swagger 2/],
  ['openapi: 3.0.3\npaths: { /a: { $ref: other.yaml } }', /other.yaml: there is no such file/],
  ['openapi: 3.0.3\npaths: { /a: { get: { security: [{ b: [] }] } } }', /without defining/],
  ['openapi: [', /not valid YAML/],
])('audit exits 2 on %j', async (text, message) => {
  const cwd = folderWith({ 'gatechain.yaml': 'version: 1', 'api.yaml': text });
  expect(await runCli(['audit', '--openapi', 'api.yaml'], { cwd })).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(message),
  });
});

test('a header value from a placeholder is not printed', async () => {
  const policy = `filters: { edge: { type: requireHeader, name: X-Edge, oneOf: "\${EDGE}" } }
chains:
  filters: edge
  rules:
    - { match: { header: { X-Debug: "\${DEBUG_KEY}" } }, access: permitAll }
    - { match: { path: /a, query: { k: "\${DEBUG_KEY}" }, header: { X-Debug: "\${DEBUG_KEY}" } }, access: denyAll }
invariants: { match: { header: { X-Debug: "\${DEBUG_KEY}" } }, requires: denyAll }`;
  const cwd = folderWith({ 'gatechain.yaml': policy, 'empty.yaml': 'version: 1' });
  for (const command of ['check', 'test', 'map', 'diff empty.yaml gatechain.yaml', 'diff gatechain.yaml empty.yaml']) {
    const { stdout } = await runCli([...command.split(' '), '--json'], {
      cwd,
      env: { EDGE: 'HUSH-1', DEBUG_KEY: 'HUSH-2' },
    });
    expect([stdout.includes('HUSH'), stdout.includes('${EDGE}')], command).toEqual([false, true]);
  }
});
