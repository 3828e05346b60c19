import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { createGate, loadPolicy, PolicyError } from 'gatechain';
import { describe, expect, test } from 'vitest';
import { folderWith, loadYaml } from '../support/files.js';
import { openGate } from '../support/hosts.js';

const CLEAN = 'version: 1\nchains:\n  - name: café\n    rules:\n      - match: GET /a\n        access: permitAll\n';
const DATA = { version: 1, chains: [{ name: 'café', rules: [{ match: 'GET /a', access: 'permitAll' }] }] };

async function findings(text, env = {}) {
  const error = await loadYaml(text, env).then(
    () => undefined,
    (thrown) => thrown,
  );
  expect(error).toBeInstanceOf(PolicyError);
  return error.findings.map((finding) => ({
    ...finding,
    line: Number(finding.source.split(':').at(-1)),
    all: `${finding.message} ${finding.fix}`,
  }));
}

test('YAML, JSON and a module give one shape, however they were saved', async () => {
  const utf16 = Buffer.from(`\ufeff${CLEAN}`, 'utf16le');
  const files = {
    'a.yaml': CLEAN,
    'crlf.yml': `\ufeff${CLEAN.replaceAll('\n', ' \r\n')}`,
    'le.yaml': utf16,
    'be.yaml': Buffer.from(utf16).swap16(),
    'a.json': JSON.stringify(DATA, null, '\t'),
    'a.mjs': `export default ${JSON.stringify(DATA)}`,
  };
  const folder = folderWith(files);
  for (const name of Object.keys(files)) expect(await loadPolicy(join(folder, name)), name).toEqual(DATA);
  expect(await loadPolicy(pathToFileURL(join(folder, 'a.yaml')))).toEqual(DATA);
});

test('rules keep their lines when a program joins policies, and through anchors', async () => {
  const first = await loadYaml(CLEAN);
  const second = await loadYaml(
    'chains:\n  rules:\n    - &open { match: /b, access: permitAll }\n    - { <<: *open, match: /c }\n',
  );
  const { gate } = await openGate({
    chains: { rules: [...first.chains[0].rules, ...second.chains.rules, { access: 'denyAll' }] },
  });
  const lines = ['/a', '/b', '/c', '/d'].map((url) => gate.explain({ method: 'GET', url }).source?.split(':').at(-1));
  expect(lines).toEqual(['5', '3', '4', undefined]);
});

describe('placeholders', () => {
  const name = async (value, env, others) =>
    (await loadYaml(`chains: { name: '${value}', rules: [] }`, env, others)).chains.name;

  test('are filled after parsing, once', async () => {
    expect(await name('${A}-${B:-b c}-${C:-}-$${D}', { A: "x', y: ${B}", C: '' })).toBe("x', y: ${B}-b c--${D}");
    expect(await name('${file:sub/secret.txt}', {}, { 'sub/secret.txt': 'hush\r\n' })).toBe('hush');
  });

  test('that cannot be filled are findings', async () => {
    await expect(name('${NOPE}')).rejects.toThrow(/NOPE is not set/);
    await expect(name('${NOPE}', { NOPE: '' })).rejects.toThrow(/NOPE is empty/);
    await expect(name('${constructor}')).rejects.toThrow(/not set/);
    await expect(name('${file:nope}')).rejects.toThrow(/no such file/);
    await expect(name('${a b}')).rejects.toThrow(/no placeholder/);
  });
});

test('all findings come at once, in the order of their lines', async () => {
  const found = await findings(`mechanisms:
  sso: { type: jwt, issuer: "https://id.example" }
  web: { type: basik }
chains:
  - name: api
    authenticate: [soo]
    filters: \${FILTER}
    rules:
      - match: api/**
        access: permitAll
      - match: /b
        acces: denyAll
ignores: /css/**
`);
  expect(found).toMatchObject([
    { line: 2, code: 'missing-key', key: 'mechanisms.sso.audience', chain: null, severity: 'error' },
    { line: 3, code: 'invalid-value', message: expect.stringContaining('Did you mean "basic"') },
    { line: 6, code: 'unknown-name', chain: 'api', rule: null, message: expect.stringContaining('Did you mean "sso"') },
    { line: 7, code: 'unresolved-value' },
    { line: 9, code: 'invalid-value', chain: 'api', rule: 0, fix: 'Write /api/**.', excerpt: '      - match: api/**' },
    { line: 12, code: 'unknown-key', rule: 1, message: 'Unknown key "acces". Did you mean "access"?' },
    { line: 13, code: 'unknown-key', message: 'Unknown key "ignores". Did you mean "ignore"?' },
  ]);
});

test.each([
  ['ignore: [/a/{id}]', 1, /in quotes: \["\/a\/\{id\}"\]/],
  ['ignore: [GET,POST /a]', 1, /quote the whole/],
  ['chains: { rules: { match: GET,POST /a, access: denyAll } }', 1, /quote/],
  ['\nignore: *.css', 2, /leading \*/],
  ['chains:\n  cors: { origins: * }', 2, /leading \*/],
  ['mechanisms: { a: { secret: ${S} } }', 1, /"\$\{NAME\}"/],
  ['ignore: /a\nignore: /b', 2, /twice/],
  ['paths:\n\tcase: sensitive', 2, /tab/],
  ['ignore: { regex: "/\\d" }', 1, /single quotes/],
  ['chains:\n  rules:\n    - match:\n      access: permitAll', 3, /`match` is empty/],
  ['chains:\n  rules:\n    - match: /a', 3, /`access` is missing/],
  ['chains:\n  rules: { access: { role: 7 } }', 2, /must be text, but is a number.*quotes/],
  ['chains: [{ name: a, rules: [] }, { name: a, rules: [] }]', 1, /Two chains/],
  ['version: 2', 1, /version 1/],
  ['gateway: { timeout: 30 }', 1, /500ms, 30s/],
  ['gateway: { upstreams: { url: "http://a/b" } }', 1, /no path/],
  ['gateway: { tls: { cert: cert.pem, key: key.pem } }', 1, /\$\{file:/],
  ['roleHierarchy:\n  A: B\n  B: A', 2, /cycle/],
  ['filters: { f: { type: responseHeaders, set: { A: "b\\r\\nc: d" } } }', 1, /line break/],
  ['filters: { f: { type: requestHeaders, remove: Content-Length } }', 1, /connection/],
  ['filters: { f: {} }', 1, /`type` is missing.*requireHeader/],
  ['mechanisms: { a b: { type: apiKey, keys: {} } }', 1, /cannot be a name/],
  ['mechanisms: { __proto__: { type: nonsense } }', 1, /__proto__/],
  ['', 1, /empty/],
  ['- a', 1, /mapping/],
])('%j is refused with line and fix', async (text, line, expected) => {
  expect((await findings(text))[0]).toMatchObject({ line, all: expect.stringMatching(expected) });
});

test('a file that is unreadable, not UTF-8 or endless is refused', async () => {
  await expect(loadPolicy('no/such.yaml')).rejects.toThrow(/no such file/);
  await expect(loadYaml(Buffer.from(CLEAN, 'latin1'))).rejects.toThrow(/not UTF-8 text: see line 3/);
  await expect(loadYaml('ignore: &a [*a]')).rejects.toThrow(PolicyError);
  const bomb = Array.from({ length: 12 }, (_, n) => `a${n + 1}: &a${n + 1} [${`*a${n},`.repeat(9)}]`).join('\n');
  await expect(loadYaml(`a0: &a0 x\n${bomb}`)).rejects.toThrow(/aliases/);
});

test.each([
  'directories: { d: { type: static, users: { ann: { password: HUSH } } } }',
  'directories: { d: { type: static, users: { ann: { passwordHash: HUSH } } } }',
  'directories: { d: { type: static, users: { ann: HUSH } } }',
  'mechanisms: { m: { type: jwt, issuer: a, audience: b, secret: HUSH } }',
  'mechanisms: { m: { type: jwt, issuer: "https://a:HUSH@b", audience: b } }',
  '{ "chains": 1, "mechanisms": { "m": { "secret": "HUSH" } } }',
  'mechanisms: { m: { secret: *HUSH } }',
  'mechanisms: { m: { secret: !HUSH } }',
  'mechanisms:\n  m:\n    secret: |HUSH',
  'mechanisms:\n  m:\n    secret: "a" HUSH',
  'mechanisms:\n  m:\n    secret: "a${HUSH"',
])('no finding quotes the secret in %j', async (text) => {
  expect(JSON.stringify(await findings(text))).not.toContain('HUSH');
});

test('module: names custom code beside the policy', async () => {
  const text =
    'directories: { d: { type: custom, module: ./users.mjs } }\nmechanisms: { m: { type: basic, directories: d } }\nchains: { authenticate: m, rules: { access: authenticated } }';
  const { decide } = await openGate(
    await loadYaml(text, {}, { 'users.mjs': 'export default ({ username }) => ({ name: username });' }),
  );
  expect((await decide('GET /', { authorization: `Basic ${btoa('ann:x')}` })).principal.name).toBe('ann');
  await expect(createGate(await loadYaml(text))).rejects.toMatchObject({
    findings: [{ code: 'unreadable-file', key: 'directories.d.module' }],
  });
  await expect(createGate(await loadYaml(text, {}, { 'users.mjs': 'export const a = 1;' }))).rejects.toThrow(
    /default export/,
  );
});

test('a policy that was not awaited is named as the mistake', async () => {
  await expect(createGate(loadYaml(CLEAN))).rejects.toThrow(/await loadPolicy/);
});

test('an anchor that is first merged can be used again', async () => {
  const { chains } = await loadYaml(
    'chains:\n  rules:\n    - { <<: &shut { access: denyAll }, match: /a }\n    - *shut',
  );
  expect(chains.rules).toEqual([{ access: 'denyAll', match: '/a' }, { access: 'denyAll' }]);
});
