import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { createGate } from 'gatechain';
import { expect, test, vi } from 'vitest';
import * as z from 'zod';
import { createProgram } from '../src/cli/program.js';
import { policySchema } from '../src/gate/policy.js';
import { FINDING_CODES } from '../src/policy/findings.js';
import { REFUSALS } from '../src/policy/refusal-codes.js';
import { TEST_TLS } from './support/certificates.js';
import { bundled, codeBlocks, docSection, folderWith, loadYaml, ROOT } from './support/files.js';
import { freePort, send } from './support/http.js';
import { startNode } from './support/processes.js';
import { SECRET } from './support/tokens.js';

const PAGES = [
  'README.md',
  ...readdirSync(join(ROOT, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];
const read = (page) => readFileSync(join(ROOT, page), 'utf8');
const blocksOf = (language) =>
  PAGES.flatMap((page) => codeBlocks(read(page), language).map((code, index) => ({ page, index, code })));
const MANUAL = PAGES.map(read).join('\n');

/** A project that has the built package installed. */
function project(files) {
  const folder = folderWith({ 'package.json': '{ "type": "module" }', ...files });
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(ROOT, join(folder, 'node_modules/gatechain'));
  for (const name of ['express', 'fastify', 'hono', 'koa', 'helmet', 'ws', '@nestjs', '@types', 'zod'])
    symlinkSync(join(ROOT, 'node_modules', name), join(folder, 'node_modules', name));
  return folder;
}

// Those of proving.md hold mistakes on purpose, and proving.test.ts runs them.
test.each(blocksOf('yaml').filter(({ page }) => page !== 'docs/proving.md'))(
  'policy $index of $page loads',
  async ({ code }) => {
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
      DATABASE_URL: 'postgres://127.0.0.1:1/shop',
      REDIS_URL: 'redis://127.0.0.1:1',
      PROXY: '192.0.2.1',
      JWT_SECRET: SECRET,
      ACME_KEY: 'a',
      BILLING_KEY: 'b',
      MANAGEMENT_PORT: '9090',
    };
    const files = {
      'tls.crt': TEST_TLS.cert,
      'ca.crt': TEST_TLS.cert,
      'tls.key': TEST_TLS.key,
      'people.mjs': blocksOf('mjs')[0].code,
    };
    const policy = await loadYaml(code, env, files);
    // Checked as written. Their servers are for the integration tests.
    if (policy.store?.type === 'redis') policy.store = { type: 'memory' };
    const gate = await createGate(policy, { logger: false });
    expect(gate).toHaveProperty('decide');
    await gate.close();
  },
);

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
      files[name].replace(/from '(\.[^']+)'/g, (_found, path) => `from '${join(built, path)}'`),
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
  expect(rows('docs/chains.md', 'Refusals')).toEqual(
    Object.entries(REFUSALS).map(([code, { status }]) => [code, String(status)]),
  );
  expect([...rows('docs/policy.md', 'Findings'), ...rows('docs/proving.md', 'check')].map(([code]) => code)).toEqual(
    FINDING_CODES,
  );
});

test('every policy key and every flag is in the manual', () => {
  const keys = new Set<string>();
  JSON.stringify(z.toJSONSchema(policySchema, { io: 'input', unrepresentable: 'any' }), (key, value) => {
    if (key === 'properties') for (const name of Object.keys(value)) keys.add(name);
    return value;
  });
  expect(keys.size).toBeGreaterThan(80);
  expect([...keys].filter((key) => !MANUAL.includes(`\`${key}\``) && !MANUAL.includes(`${key}:`))).toEqual([]);
  const flags = createProgram()
    .commands.flatMap((command) => [command, ...command.commands])
    .flatMap(({ options }) => options.map(({ long }) => long));
  expect(flags.filter((flag) => !read('docs/commands.md').includes(flag))).toEqual([]);
});

test.each(PAGES)('the links of %s lead somewhere', (page) => {
  const slug = (heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-');
  const broken = Array.from(read(page).matchAll(/\]\((?!https:)([^)#]*)(?:#([^)]+))?\)/g)).filter(
    ([, file, anchor]) => {
      const target = file ? join(dirname(page), file) : page;
      if (!existsSync(join(ROOT, target))) return true;
      return (
        anchor && !Array.from(read(target).matchAll(/^#+ (.+)/gm), ([, heading]) => slug(heading)).includes(anchor)
      );
    },
  );
  expect(broken.map(([link]) => link)).toEqual([]);
});
