import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { docExample, docSection } from '../support/files.js';
import { bearer, exchangeBytes, freePort, send } from '../support/http.js';
import { startNode } from '../support/processes.js';
import { condaPrograms, installStarter } from '../support/starters.js';
import { startIssuer } from '../support/tokens.js';
import { users, visitorOf } from '../support/visitor.js';

test.each(['bun', 'deno'])('the starter for %s checks tokens, passwords, sessions and addresses', async (name) => {
  const [cwd, programs] = [await installStarter(`examples/starters/${name}`), await condaPrograms(name)];
  const read = (file) => readFileSync(join(cwd, file), 'utf8');
  const command = JSON.parse(read('package.json')).scripts.start;
  const page = name === 'bun' ? 'docs/guides/frameworks/node.md' : 'docs/reference/hosts.md';
  expect(docExample(`${name}-app`)).toBe(read('server.js'));
  expect(docSection(page, 'Bun')).toContain(`\`${command}\``);

  const [issuer, port] = [await startIssuer(), await freePort()];
  const { output } = startNode(command.split(' ').slice(1), {
    program: join(programs, name),
    cwd,
    env: {
      PORT: String(port),
      ISSUER: issuer.url,
      ANN_HASH: users.ann.passwordHash,
      HOME: cwd,
      DENO_NO_UPDATE_CHECK: '1',
      DO_NOT_TRACK: '1',
    },
  });
  const health = await vi.waitFor(() => send(port, 'GET /health').catch(() => expect.fail(output.stderr)), 60_000);
  expect([health.status, health.headers['x-content-type-options']]).toEqual([200, 'nosniff']);

  const token = await issuer.token({ sub: 'bob' });
  // Later tokens with the same header go to another library than the first.
  for (const sub of ['bob', 'eve', 'joe'])
    expect((await send(port, 'GET /me', bearer(await issuer.token({ sub })))).json.name).toBe(sub);
  expect((await send(port, 'GET /me')).json.code).toBe('unauthenticated');
  expect((await send(port, 'GET /me', bearer(`${token}A`))).json.code).toBe('invalid_credentials');
  for (const path of ['/admin/a', '/ADMIN/a', '/me/../admin/a', '/%61dmin/a', '//admin/a'])
    expect((await send(port, `GET ${path}`, bearer(token))).json.code, path).toMatch(/forbidden|bad_path/);
  const twice = `Authorization: Bearer ${token}\r\nAuthorization: Bearer b`;
  expect(await exchangeBytes(port, `GET /me HTTP/1.1\r\nHost: h\r\n${twice}\r\nConnection: close\r\n\r\n`)).toMatch(
    /^HTTP\/1.1 40[01]/,
  );

  const visitor = visitorOf(port);
  await visitor.logIn('ann');
  expect((await visitor.call('GET /me')).json.name).toBe('ann');
  await visitor.post('/logout');
  expect((await visitor.call('GET /me')).status).toBe(401);
});
