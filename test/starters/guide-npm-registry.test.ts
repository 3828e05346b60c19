import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { folderWith } from '../support/files.js';
import { guideBlocks, serveGuide } from '../support/guides.js';
import { bearer, freePort, send } from '../support/http.js';
import { startNode } from '../support/processes.js';
import { run } from '../support/starters.js';

const KEYS = { INSTALL_KEY: 'i'.repeat(24), PUBLISH_KEY: 'p'.repeat(24), PLATFORM_KEY: 'l'.repeat(24) };

/** It has no uplinks, so it calls no other registry. 6.8 is the last version that runs on Node 20. */
async function startVerdaccio() {
  const port = await freePort();
  const config = guideBlocks('applications/npm-registry', 'yml')[0].replace('4873', port);
  const cwd = folderWith({ 'package.json': '{}', 'config.yaml': config });
  await run(cwd, 'npm install --prefer-offline --no-audit --no-fund --ignore-scripts verdaccio@6.8'.split(' '));
  const { output } = startNode(['node_modules/.bin/verdaccio', '--config', 'config.yaml'], { cwd, env: { HOME: cwd } });
  await vi.waitFor(() => send(port, 'GET /-/ping').catch(() => expect.fail(output.stdout + output.stderr)), 60_000);
  return `http://127.0.0.1:${port}`;
}

/** Runs npm in a new package with the guide's `.npmrc`, and with no other settings or cache. */
async function npm(port, key, command, name = 'app') {
  const cwd = folderWith({
    'package.json': JSON.stringify({ name, version: '1.0.0' }),
    'index.js': name,
    '.npmrc': guideBlocks('applications/npm-registry', 'ini')[0]
      .replaceAll('npm.example.com', `127.0.0.1:${port}`)
      .replace('https', 'http'),
  });
  const args = [...command.split(' '), '--no-update-notifier', '--no-audit', '--fetch-retries=0'];
  const { code, stdout, stderr } = await startNode(args, { program: 'npm', cwd, env: { HOME: cwd, NPM_TOKEN: key } })
    .exited;
  return { cwd, stdout, result: code === 0 ? 'done' : (/code (E\w+)/.exec(stderr)?.[1] ?? stderr) };
}

test('npm publishes and installs packages with a scope, as far as its token may', async () => {
  const verdaccio = await startVerdaccio();
  const { port, call } = await serveGuide('applications/npm-registry', verdaccio, { env: KEYS });
  const resultOf = async (...args) => (await npm(port, ...args)).result;
  const { INSTALL_KEY, PUBLISH_KEY, PLATFORM_KEY } = KEYS;

  expect(await resultOf(INSTALL_KEY, 'publish', '@shop/cart')).toBe('E403');
  expect(await resultOf(PUBLISH_KEY, 'publish', '@shop/cart')).toBe('done');
  expect(await resultOf(PUBLISH_KEY, 'publish', '@platform/core')).toBe('E403');
  expect(await resultOf(PLATFORM_KEY, 'publish', '@platform/core')).toBe('done');
  expect(await resultOf(PUBLISH_KEY, 'dist-tag add @platform/core@1.0.0 stable')).toBe('E403');
  expect(await resultOf(PLATFORM_KEY, 'dist-tag add @platform/core@1.0.0 stable')).toBe('done');
  expect(await resultOf('wrong', 'install @platform/core')).toBe('E401');

  const { cwd, result } = await npm(port, INSTALL_KEY, 'install @platform/core@stable @shop/cart');
  expect(result).toBe('done');
  const read = (name) => readFileSync(join(cwd, name), 'utf8');
  expect(read('node_modules/@platform/core/index.js')).toBe('@platform/core');
  expect(read('package-lock.json')).toContain(`http://127.0.0.1:${port}/@platform/core/-/core-1.0.0.tgz`);

  for (const path of ['/@platform/core', '/@platform%2Fcore', '/%40platform%2fcore', '/@PLATFORM%2fcore'])
    expect((await call(`PUT ${path}`, bearer(PUBLISH_KEY))).json.code, path).toBe('forbidden');
  expect((await call('POST /-/npm/v1/security/advisories/bulk', bearer(INSTALL_KEY))).status).toBe(404);
  expect((await call('GET /-/whoami', bearer(INSTALL_KEY))).json).not.toHaveProperty('username');

  const edit = (text) => text.replace(/firewall:\n.*\n/, '');
  const strict = await serveGuide('applications/npm-registry', verdaccio, { env: KEYS, edit });
  expect((await npm(strict.port, INSTALL_KEY, 'view @shop/cart')).result).toBe('E400');
});
