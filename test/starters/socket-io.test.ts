import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test, vi } from 'vitest';
import { openPage } from '../support/browser.js';
import { ROOT } from '../support/files.js';
import { freePort, send } from '../support/http.js';
import { startNode } from '../support/processes.js';
import { connect, handshake, TRANSPORTS } from '../support/socket-io.js';
import { installStarter } from '../support/starters.js';
import { users, visitorOf } from '../support/visitor.js';

const STARTER = 'examples/starters/socket-io';
const read = (path) => readFileSync(join(ROOT, path), 'utf8');

let cwd = '';
beforeAll(async () => {
  cwd = await installStarter(STARTER);
});

async function start() {
  const port = await freePort();
  const { passwordHash } = users.ann;
  const env = { NODE_ENV: 'production', PORT: String(port), ANN_HASH: passwordHash, BOB_HASH: passwordHash };
  const { output } = startNode(['app.js'], { cwd, env });
  await vi.waitFor(() => send(port, 'GET /'), 20_000);
  return { port, output };
}

async function logIn(port, name) {
  const visitor = visitorOf(port);
  await visitor.logIn(name);
  return { visitor, headers: { cookie: Array.from(visitor.jar, (pair) => pair.join('=')).join('; ') } };
}

test.each(['app.js', 'gatechain.yaml'])("the manual shows the starter's %s", (name) => {
  expect(read('docs/guides/frameworks/socket-io.md')).toContain(read(`${STARTER}/${name}`));
});

test('only a user with the role connects, over either transport, and a logout ends polling', async () => {
  const { port, output } = await start();
  const [ann, bob] = [await logIn(port, 'ann'), await logIn(port, 'bob')];
  for (const transport of TRANSPORTS) {
    expect((await handshake(port, transport)).code).toBe('unauthenticated');
    expect((await handshake(port, transport, bob.headers)).code).toBe('forbidden');
    expect((await handshake(port, transport, { ...ann.headers, origin: 'https://other.example' })).code).toBe('csrf');
    expect(await connect(port, ann.headers, { transports: [transport] }).hello).toBe('ann');
  }
  const { sid } = await handshake(port, 'polling', ann.headers);
  await ann.visitor.post('/logout');
  expect((await handshake(port, 'polling', ann.headers, `&sid=${sid}`)).status).toBe(401);
  expect(output.stderr).not.toContain('GatechainWarning');
});

test('a browser logs in, polls and upgrades', async () => {
  const [{ port }, page] = [await start(), await openPage()];
  const upgraded = new Promise((resolve) => page.on('websocket', (socket) => socket.on('framereceived', resolve)));
  await page.goto(`http://127.0.0.1:${port}/`);
  await page.fill('[name=username]', 'ann');
  await page.fill('[name=password]', 'wonder');
  await page.press('[name=password]', 'Enter');
  await page.getByText('Hello, ann').waitFor();
  expect(await upgraded).toEqual({ payload: '3probe' });
});
