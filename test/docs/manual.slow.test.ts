import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Ajv } from 'ajv';
import { createGate } from 'gatechain';
import { expect, test, vi } from 'vitest';
import { parse } from 'yaml';
import { FINDING_CODES } from '../../src/policy/findings.js';
import { REFUSALS } from '../../src/policy/refusal-codes.js';
import { TEST_TLS } from '../support/certificates.js';
import {
  bundled,
  codeBlocks,
  docExample,
  docSection,
  folderWith,
  loadYaml,
  manualPages,
  ROOT,
} from '../support/files.js';
import { freePort, send } from '../support/http.js';
import { runCli, startNode } from '../support/processes.js';
import { SECRET } from '../support/tokens.js';

const PAGES = manualPages();
const read = (page) => readFileSync(join(ROOT, page), 'utf8');
const blocksOf = (language) =>
  PAGES.flatMap((page) => codeBlocks(read(page), language).map((code, index) => ({ page, index, code })));
const MANUAL = PAGES.map(read).join('\n');

/** A project that has the built package installed. */
function project(files) {
  const folder = folderWith({ 'package.json': '{ "type": "module" }', ...files });
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(ROOT, join(folder, 'node_modules/gatechain'));
  for (const name of [
    'express',
    'fastify',
    'hono',
    'koa',
    'helmet',
    'ws',
    'socket.io',
    '@hono',
    '@nestjs',
    '@types',
    'zod',
  ])
    symlinkSync(join(ROOT, 'node_modules', name), join(folder, 'node_modules', name));
  return folder;
}

// The word `mistake` in a fence marks a policy that is wrong on purpose. The test of its page runs it.
test.each(blocksOf('yaml(?!.* mistake)'))('policy $index of $page loads', async ({ code }) => {
  const env = {
    ISSUER: 'https://id.example.com',
    ANN_HASH: `$2b$04$${'a'.repeat(53)}`,
    BOB_HASH: `$2b$04$${'b'.repeat(53)}`,
    CLIENT_HASH: `$2b$04$${'c'.repeat(53)}`,
    CLIENT_SECRET: 'a',
    AUTH_URL: 'https://auth.example.com',
    ...Object.fromEntries(
      ['PARTNER', 'SITE', 'CAS', 'SAML_METADATA'].map((name) => [`${name}_URL`, 'https://a.example.com']),
    ),
    LDAP_URL: 'ldaps://ldap.example.com',
    LDAP_PASSWORD: 'a',
    SMTP_PASSWORD: 'a',
    DATABASE_URL: 'postgres://127.0.0.1:1/shop',
    REDIS_URL: 'redis://127.0.0.1:1',
    PROXY: '192.0.2.1',
    JWT_SECRET: SECRET,
    FACTOR_KEY: SECRET,
    ACME_KEY: 'a',
    BILLING_KEY: 'b',
    JUPYTER_TOKEN: 'a',
    INSTALL_KEY: 'a',
    PUBLISH_KEY: 'b',
    PLATFORM_KEY: 'c',
    MANAGEMENT_PORT: '9090',
  };
  const files = {
    'tls.crt': TEST_TLS.cert,
    'ca.crt': TEST_TLS.cert,
    'tls.key': TEST_TLS.key,
    'brand.css': docExample('brand-css'),
    'apple.p8': TEST_TLS.key,
    'people.mjs': docExample('people-module'),
    // test/starters/better-auth.test.ts runs the real one.
    'user.js': 'module.exports = () => undefined;',
  };
  const policy = await loadYaml(code, env, files);
  // Checked as written. Their servers are for the integration tests.
  if (policy.store?.type === 'redis') policy.store = { type: 'memory' };
  const gate = await createGate(policy, { logger: false });
  expect(gate).toHaveProperty('decide');
  await gate.close();
});

test.each(blocksOf('js'))("program $index of $page serves the README's policy", async ({ code }) => {
  const port = await freePort();
  const cwd = project({ 'app.js': code, 'gatechain.yaml': codeBlocks(read('README.md'), 'yaml')[0] });
  startNode(['app.js'], { cwd, env: { PORT: String(port) } });
  expect((await vi.waitFor(() => send(port, 'GET /me'), 20_000)).json.code).toBe('unauthenticated');
  expect((await send(port, 'GET /products/1')).status).not.toBe(401);
});

test('the TypeScript in the manual compiles and runs, and wrong names do not compile', async () => {
  const files = Object.fromEntries(
    blocksOf('ts').map(({ code }, n) => [/^\/\/ (src\S+)/.exec(code)?.[1] ?? `example${n}.ts`, code]),
  );
  const cwd = project({ ...files, 'types.ts': read('test/fixtures/types.ts') });
  for (const name of Object.keys(files).filter((path) => path.startsWith('src/'))) {
    const built = join('../../node_modules/gatechain/dist', dirname(name).slice(4));
    writeFileSync(
      join(cwd, name),
      files[name]
        .replace(/from '(\.[^']+)'/g, (_found, path) => `from '${join(built, path)}'`)
        .replace("from 'zod'", `from '${join(built, '../zod/index.js')}'`),
    );
  }
  const flags = '--strict --skipLibCheck --module nodenext --target es2023 --types node'.split(' ');
  const tsc = join(ROOT, 'node_modules/typescript/bin/tsc');
  expect(await startNode([tsc, ...flags, 'types.ts', ...Object.keys(files)], { cwd }).exited).toMatchObject({
    code: 0,
    stdout: '',
  });

  const modules = [];
  for (const [name, code] of Object.entries(files)) {
    const inSource = code.replace(/from '(\.[^']+)'/g, (_found, path) => `from '${join(ROOT, dirname(name), path)}'`);
    if (name.startsWith('src/')) writeFileSync(join(cwd, name), inSource);
    modules.push(name.startsWith('src/') ? await bundled(join(cwd, name)) : `./${name.replace(/ts$/, 'js')}`);
  }
  const run = `import { createGate } from 'gatechain';
    for (const file of ${JSON.stringify(modules)}) {
      const { default: policy } = await import(file);
      if (policy) await createGate(policy);
    }`;
  expect(await startNode(['--input-type=module', '-e', run], { cwd }).exited).toMatchObject({ code: 0, stderr: '' });
});

test('the tables of codes are those of the product', () => {
  const rows = (page, heading) =>
    Array.from(docSection(page, heading).matchAll(/^\| `([\w-]+)` \| (\d{3})?/gm), (row) => row.slice(1));
  expect(rows('docs/reference/refusals.md', 'Codes')).toEqual(
    Object.entries(REFUSALS).map(([code, { status }]) => [code, String(status)]),
  );
  expect(
    ["Errors in a policy's form", 'Findings of check', 'Warnings for Spring']
      .flatMap((heading) => rows('docs/reference/findings.md', heading))
      .map(([code]) => code),
  ).toEqual(FINDING_CODES);
});

test('the troubleshooting guide has one remedy for each refusal code', () => {
  const firstCells = docSection('docs/guides/troubleshooting.md', 'By error code').match(/^\| `[^|]+/gm);
  expect(firstCells.join().match(/\w+/g).sort()).toEqual(Object.keys(REFUSALS).sort());
});

test('the manual names each export of the product', () => {
  const exported = read('surface.txt')
    .split('\n# ')[0]
    .matchAll(/^ {2}(?:class |type )?(\w+)/gm);
  expect(
    Array.from(exported, ([, name]) => name).filter((name) => !new RegExp(`[\`@ ]${name}[\`(. ]`).test(MANUAL)),
  ).toEqual([]);
});

test("the JSON Schema describes each key, takes the manual's policies, and refuses typos", () => {
  const schema = JSON.parse(read('dist/schema.json'));
  JSON.stringify(schema, (key, value) => {
    for (const [name, inner] of key === 'properties' ? Object.entries(value) : [])
      expect(inner.description, name).toMatch(/\w.*\n\n(Default: .+|Required)\.$/);
    return value;
  });
  const fits = new Ajv({ strict: false }).compile(schema);
  for (const { code } of blocksOf('yaml')) expect(fits(parse(code)), code).toBe(true);
  const typos = [{ chain: [] }, { chains: { rules: { access: 'permitall' } } }, { mechanisms: { a: { type: 'jwt' } } }];
  expect(typos.map((policy) => fits(policy))).toEqual([false, false, false]);
});

test('the manual names each requirement of chapters V6 and V7 of ASVS 5.0.0 once', () => {
  const sectionSizes = { 6: [3, 12, 8, 6, 8, 4, 2, 4], 7: [3, 4, 2, 5, 3, 2] };
  const all = Object.entries(sectionSizes).flatMap(([chapter, sizes]) =>
    sizes.flatMap((size, section) => Array.from({ length: size }, (_, at) => `${chapter}.${section + 1}.${at + 1}`)),
  );
  const [, section] = read('docs/reference/standards.md').split('## OWASP ASVS 5');
  expect(section.match(/\b[67]\.\d+\.\d+/g).sort()).toEqual(all.sort());
});

test("the README's policy passes, and its mistake is caught as shown", async () => {
  const [policy] = codeBlocks(read('README.md'), 'yaml');
  const check = (text) => runCli(['check'], { cwd: folderWith({ 'gatechain.yaml': text }) });
  expect((await check(policy)).code).toBe(0);
  const { code, stdout } = await check(policy.replace(/(.*export.*\n)(.*\n)/, '$2$1'));
  expect([code, `$ gatechain check\n${stdout}`]).toEqual([1, codeBlocks(read('README.md'), 'console')[0]]);
});
