import { chmodSync } from 'node:fs';
import { expect, test } from 'vitest';
import { folderWith } from '../support/files.js';
import { guideBlocks, serveGuide } from '../support/guides.js';
import { freePort, listen, send } from '../support/http.js';
import { startProxy } from '../support/proxies.js';
import { visitorOf } from '../support/visitor.js';

const IMMUTABLE = 'public, max-age=31536000, immutable';

/** nginx's cache, the gateway, and an application that calls every file with an extension public. */
async function startSite(edit) {
  const reached = [];
  const application = await listen((req, res) => {
    reached.push(req.url);
    res.writeHead(200, { etag: '"1"', ...(req.url.includes('.') && { 'cache-control': IMMUTABLE }) }).end(req.url);
  });
  const gateway = await serveGuide('applications/static-files', application.url, { edit });
  const [port, folder] = [await freePort(), folderWith()];
  // nginx's workers run as another user.
  chmodSync(folder, 0o755);
  const site = guideBlocks('applications/static-files', 'nginx')[0]
    .replace('/var/cache/nginx/site', `"${folder}/cache" use_temp_path=off`)
    .replace('8080', gateway.port)
    .replace('listen 80;', `listen 127.0.0.1:${port};`);
  await startProxy('nginx', `events {} http { access_log off; ${site} }`, port, folder);
  const ann = visitorOf(port);
  await ann.logIn('ann', { remember: 'on' });
  return { port, ann, reached };
}

const cachingOf = ({ status, headers }) => [status, headers['cache-control'], 'set-cookie' in headers];

test('a public file is fetched once for everyone, also when a remembered visitor asks first', async () => {
  const { port, ann, reached } = await startSite();
  const remembered = ann.copy('gatechain-remember');
  expect(cachingOf(await remembered.call('GET /assets/app.js'))).toEqual([200, IMMUTABLE, false]);
  expect((await ann.call('GET /assets/app.js')).text).toBe('/assets/app.js');
  expect((await send(port, 'GET /assets/app.js')).text).toBe('/assets/app.js');
  expect(reached).toEqual(['/assets/app.js']);
});

test('the cache keeps no guarded file, page or refusal', async () => {
  const { port, ann } = await startSite();
  for (const [path, cacheControl] of [
    ['/reports/a.pdf', 'private, max-age=3600'],
    ['/orders', 'no-store'],
  ]) {
    expect(cachingOf(await send(port, `GET ${path}`))).toEqual([401, 'no-store', false]);
    expect(cachingOf(await ann.call(`GET ${path}`))).toEqual([200, cacheControl, false]);
    expect((await send(port, `GET ${path}`)).status).toBe(401);
  }
  expect(cachingOf(await ann.copy('gatechain-remember').call('GET /reports/a.pdf'))).toEqual([200, 'no-store', true]);
});

test('without the filter, the cache gives anyone a guarded file that the application calls public', async () => {
  const { port, ann } = await startSite((text) => text.replace('only: /reports/**', 'only: /other/**'));
  await ann.call('GET /reports/a.pdf');
  expect((await send(port, 'GET /reports/a.pdf')).status).toBe(200);
});

test('under permitAll, a file without Cache-Control is no-store for someone who is logged in', async () => {
  const { ann } = await startSite((text) =>
    text.replace('rules: [', 'rules: [{ match: /open/**, access: permitAll }, '),
  );
  expect(cachingOf(await ann.call('GET /open/a'))).toEqual([200, 'no-store', false]);
  expect(cachingOf(await ann.call('GET /assets/a'))).toEqual([200, undefined, false]);
});
