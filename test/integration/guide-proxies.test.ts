import { once } from 'node:events';
import { createServer } from 'node:net';
import { pipeline } from 'node:stream';
import { connect } from 'node:tls';
import { expect, onTestFinished, test } from 'vitest';
import { docExample, folderWith } from '../support/files.js';
import { echo } from '../support/hosts.js';
import { freePort, listen, send } from '../support/http.js';
import { alertOf, logIn } from '../support/journeys.js';
import { ModelBrowser } from '../support/model-browser.js';
import { startOidcWithFactors } from '../support/oidc.js';
import { runCli, startServe } from '../support/processes.js';
import { startProxy } from '../support/proxies.js';
import { SECRET } from '../support/tokens.js';

/** Starts the application and a gate with this policy. `onFreePorts` replaces a guide's ports with the test's. */
async function startGate(id, env) {
  const ports = { 3000: (await listen(echo)).port };
  for (const port of [8080, 9090, 9091]) ports[port] = await freePort();
  const onFreePorts = (text) => text.replace(/(?<=127\.0\.0\.1:)\d+/g, (port) => ports[port] ?? port);
  const cwd = folderWith({ 'gatechain.yaml': onFreePorts(docExample(id)) });
  const { port } = await startServe({ cwd, env }, []);
  return { port, cwd, onFreePorts };
}

/** A plain port that leads to this one over TLS, since the model browser speaks none. Traefik makes its own certificate. */
async function overTls(port) {
  const server = createServer((socket) =>
    pipeline(socket, connect({ host: '127.0.0.1', port, rejectUnauthorized: false }), socket, () => {}),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return server.address().port;
}

test("the gateway's guide tells the application the caller, and removes the key", async () => {
  const { port } = await startGate('gateway-guide', { ACME_KEY: SECRET });
  expect((await send(port, 'GET /orders')).status).toBe(401);
  const { headers } = (await send(port, 'GET /orders', { 'x-api-key': SECRET })).json;
  expect([headers['x-auth-user'], headers['x-api-key']]).toEqual(['acme', undefined]);
});

test.each(['new', 'existing'])("Traefik's guide: single sign-on with a second factor, %s setup", async (kind) => {
  const [port, isNew] = [await freePort(), kind === 'new'];
  const site = isNew ? 'http://127.0.0.1:8000' : 'https://shop.example.com';
  const op = await startOidcWithFactors(site);
  const env = { ISSUER: op.issuer, CLIENT_SECRET: 'PRIVATE' };
  const { cwd, onFreePorts } = await startGate('traefik-guide', env);
  expect((await runCli(['test'], { cwd, env })).stdout).toContain('proved  /admin/** is open only to two factors');
  const [, args] = /gatechain (snippet .*) > /.exec(docExample(isNew ? 'traefik-new' : 'traefik-include'));
  const { stdout } = await runCli(onFreePorts(args).split(' '), { cwd });
  if (isNew) await startProxy('traefik', stdout, port);
  else
    await startProxy('traefik', onFreePorts(docExample('traefik-existing')), port, folderWith({ 'gate.yaml': stdout }));

  const sitePort = isNew ? port : await overTls(port);
  const browser = new ModelBrowser((url) => ({ port: url.origin === site ? sitePort : url.port }));
  const visit = async (path) => logIn(await browser.open(site + path));
  expect((await visit('/a')).page.json).toMatchObject({ url: '/a', user: 'ann' });
  expect(alertOf(await visit('/admin'))).toContain('needs a second factor');
  op.factor = true;
  op.ignoresAcr = true;
  const { json } = (await visit('/admin')).page;
  expect(json).toMatchObject({ url: '/admin', user: 'ann' });
  expect(Object.keys(json.headers).filter((name) => name.startsWith('x-gate-'))).toEqual([]);

  const tab = await browser.open(`${site}/logout`);
  await tab.submit();
  await tab.submit({ logout: 'yes' });
  expect(tab.page.visited.at(-1)).toBe(`${site}/logout?loggedOut`);
  expect((await browser.open(`${site}/admin`)).page.text).toContain('name="password"');
});
