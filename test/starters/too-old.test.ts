import { renameSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { docSection } from '../support/files.js';
import { startNode } from '../support/processes.js';
import { installStarter } from '../support/starters.js';

const OPEN = { chains: { rules: { access: 'permitAll' } } };
const ROUTES = { chains: { rules: { access: 'route' } } };
const LOGIN = { chains: { authenticate: 'web', rules: { access: 'authenticated' } } };
const REDIS = { ...OPEN, store: { type: 'redis', url: 'redis://127.0.0.1:1' } };
const SQL = {
  ...LOGIN,
  directories: { people: { type: 'sql', url: 'postgres://127.0.0.1:1/a', userQuery: 'SELECT $1' } },
  mechanisms: { web: { type: 'basic', directories: 'people' } },
};
const MYSQL = { ...SQL, directories: { people: { ...SQL.directories.people, url: 'mysql://127.0.0.1:1/a' } } };
const SAML = {
  ...LOGIN,
  mechanisms: { web: { type: 'saml', baseUrl: 'https://a.example', metadataUrl: 'https://127.0.0.1:1' } },
};
const DOES_NOT_START = { code: 1, stdout: '' };
const ANSWERS_500 = { code: 0, stdout: '500\n' };

let cwd = '';

beforeAll(async () => {
  cwd = await installStarter('test/starters/projects/too-old');
});

const runApp = (host, policy) => startNode(['app.js', host, JSON.stringify(policy)], { cwd }).exited;

test.each([
  ['express', '4', 'express', OPEN, ANSWERS_500],
  ['fastify', '4.23', 'fastify', OPEN, DOES_NOT_START],
  ['koa', '2', 'koa', OPEN, DOES_NOT_START],
  ['hono', '4.8', 'hono', ROUTES, ANSWERS_500],
  ['@nestjs/platform-fastify', '10.2.6', 'nest', OPEN, DOES_NOT_START],
  ['ioredis', '5.4', 'node', REDIS, DOES_NOT_START],
  ['mysql2', '3', 'node', MYSQL, DOES_NOT_START],
  ['pg', '8.11', 'node', SQL, DOES_NOT_START],
  ['@node-saml/node-saml', '5.2', 'node', SAML, DOES_NOT_START],
])('%s before %s lets nobody in, and the message has the fix', async (name, minimum, host, policy, outcome) => {
  const { stderr, ...result } = await runApp(host, policy);
  expect(stderr).toContain(`needs ${name} ${minimum} or later`);
  expect(stderr).toContain(`npm install ${name}@${Number.parseInt(minimum, 10)}`);
  expect(result).toEqual(outcome);
  expect(docSection('docs/reference/hosts.md', 'Supported versions')).toContain(`| \`${name}\` | ${minimum} |`);
});

test('Hono 3, which would run the gate only for /, does not start', async () => {
  const rename = (from, to) => renameSync(join(cwd, 'node_modules', from), join(cwd, 'node_modules', to));
  rename('hono', 'hono4');
  rename('hono3', 'hono');
  onTestFinished(() => {
    rename('hono', 'hono3');
    rename('hono4', 'hono');
  });
  const stderr = expect.stringMatching(/needs hono 4 or later.*npm install hono@4/);
  expect(await runApp('hono', OPEN)).toEqual({ ...DOES_NOT_START, stderr });
});

test.each(['node', 'hono'])('%s works beside old packages that the policy does not use', async (host) => {
  expect(await runApp(host, OPEN)).toEqual({ code: 0, stdout: '200\n', stderr: '' });
});
