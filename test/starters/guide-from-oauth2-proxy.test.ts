import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { ROOT } from '../support/files.js';
import { guideBlocks, serveGuide } from '../support/guides.js';
import { freePort, listen, send } from '../support/http.js';
import { startOidc } from '../support/oidc.js';
import { startNode } from '../support/processes.js';
import { condaPrograms, run } from '../support/starters.js';
import { PAGE, visitorOf } from '../support/visitor.js';

const GUIDE = 'moving/oauth2-proxy';
const ANN = { email: 'ann@example.com', email_verified: true, preferred_username: 'annie', groups: ['staff', 'ops'] };
const IDENTITY = {
  'x-forwarded-user': 'ann',
  'x-forwarded-email': 'ann@example.com',
  'x-forwarded-groups': 'staff,ops',
  'x-forwarded-preferred-username': 'annie',
};

const installOauth2Proxy = () => condaPrograms('oauth2-proxy=7.15');

/** The guide's command and its policy, with one provider and one application. `ports` has oauth2-proxy's first. */
async function startBoth() {
  const bin = await installOauth2Proxy();
  const application = await listen(({ url, headers }, res) =>
    res.setHeader('content-type', 'application/json').end(JSON.stringify({ url, headers })),
  );
  const ports = [await freePort(), await freePort()];
  const redirect_uris = ports.map((port) => `http://127.0.0.1:${port}/oauth2/callback`);
  const provider = await startOidc(application.url, { redirect_uris });
  const env = { ISSUER: provider.issuer, CLIENT_SECRET: 'PRIVATE', COOKIE_SECRET: 'c'.repeat(32) };
  const command = guideBlocks(GUIDE, 'sh')[0].replace(/:4180|:3000/g, (port) =>
    port === ':4180' ? `:${ports[0]}` : `:${application.port}`,
  );
  const { output } = startNode(['-c', `exec ${command}`], { program: '/bin/sh', env: { ...env, PATH: bin } });
  await vi.waitFor(() => send(ports[0], 'GET /ping').catch(() => expect.fail(output.stdout + output.stderr)), 30_000);
  await serveGuide(GUIDE, application.url, { env, port: ports[1] });

  const logIn = (claims = {}) => {
    provider.claims = { ...ANN, ...claims };
    return Promise.all(
      ports.map(async (port) => {
        const visitor = visitorOf(port);
        let { location } = (await visitor.call('GET /orders?a=1', PAGE)).headers;
        if (location.startsWith('/')) ({ location } = (await visitor.call(`GET ${location}`, PAGE)).headers);
        const callback = await visitor.call(`GET ${await provider.approve(location)}`, PAGE);
        return Object.assign(visitor, { landing: callback.headers.location });
      }),
    );
  };
  return { logIn, strangers: ports.map((port) => visitorOf(port)) };
}

const callBoth = (visitors, ...request) => Promise.all(visitors.map((visitor) => visitor.call(...request)));
const statusesOf = async (...args) => (await callBoth(...args)).map(({ status }) => status);
const namesOnlyIn = (headers, others) =>
  Object.keys(headers)
    .filter((name) => !(name in others))
    .sort();

test('the application gets the same user from both, and both admit the same people', async () => {
  const { logIn, strangers } = await startBoth();
  const ann = await logIn();
  expect(ann.map(({ landing }) => landing)).toEqual(['/orders?a=1', '/orders?a=1']);
  const forged = Object.fromEntries(Object.keys(IDENTITY).map((name) => [name, 'forged']));
  for (const url of ['/orders/caf%C3%A9?a=1&b=%20', '/public/a']) {
    for (const { json } of await callBoth(ann, `GET ${url}`, forged))
      expect(json).toMatchObject({ url, headers: IDENTITY });
  }
  for (const { status, text } of await callBoth(strangers, 'GET /public/a', forged))
    expect([status, text]).toEqual([200, expect.not.stringContaining('forged')]);
  expect(await statusesOf(strangers, 'POST /public/a', { accept: 'application/json' })).toEqual([401, 401]);

  for (const claims of [{ groups: ['ops'] }, { email: 'ann@notexample.com' }, { email_verified: false }])
    expect(await statusesOf(await logIn(claims), 'GET /orders'), JSON.stringify(claims)).not.toContain(200);
});

test('they differ as the manual says', async () => {
  const { logIn, strangers } = await startBoth();
  const ann = await logIn({ groups: ['staff', 'R&D, Zürich'] });
  const [theirs, ours] = await callBoth(ann, 'GET /a', { 'accept-encoding': 'identity' });
  expect(namesOnlyIn(theirs.json.headers, ours.json.headers)).toEqual(['cookie']);
  expect(
    namesOnlyIn(ours.json.headers, theirs.json.headers).filter((name) => !/^x-auth-|^connection$/.test(name)),
  ).toEqual(['x-forwarded-host', 'x-forwarded-proto', 'x-request-id']);
  expect([theirs, ours].map(({ json }) => String(Buffer.from(json.headers['x-forwarded-groups'], 'latin1')))).toEqual([
    'staff,R&D, Zürich',
    'staff,R&D%2C Z%C3%BCrich',
  ]);
  expect([theirs, ours].map(({ headers }) => headers['x-frame-options'])).toEqual([undefined, 'DENY']);
  expect(await statusesOf(strangers, 'GET /a')).toEqual([302, 401]);
  expect(await statusesOf(ann, 'POST /a', { origin: 'https://other.test' })).toEqual([200, 403]);
  expect(await statusesOf(ann, 'GET /a;b')).toEqual([200, 400]);
  expect(await statusesOf(ann, 'GET /a%2Fb')).toEqual([200, 400]);
  await callBoth(ann, 'GET /oauth2/sign_out', PAGE);
  expect(await statusesOf(ann, 'GET /a')).toEqual([302, 200]);
  await ann[1].post('/oauth2/sign_out');
  expect(await ann[1].who()).toBe(401);
});

test("the tables have each flag of the program's help once, and no other", async () => {
  const help = await run('.', [
    '/bin/sh',
    '-c',
    '"$0" --help || true',
    join(await installOauth2Proxy(), 'oauth2-proxy'),
  ]);
  const flags = [...new Set(help.match(/(?<=^ +)--[\w-]+/gm))];
  const listed = readFileSync(join(ROOT, 'docs/reference/oauth2-proxy.md'), 'utf8')
    .match(/^\| `--.*? \|/gm)
    .flatMap((cell) => cell.match(/--[\w*-]+/g))
    .flatMap((name) => {
      const found = flags.filter((flag) => new RegExp(`^${name.replace('*', '.+')}$`).test(flag));
      return found.length > 0 ? found : name;
    });
  expect(listed.sort()).toEqual(flags.sort());
});
