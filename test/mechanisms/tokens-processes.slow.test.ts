import { decodeProtectedHeader } from 'jose';
import Database from 'libsql';
import { expect, test } from 'vitest';
import { folderWith } from '../support/files.js';
import { echo } from '../support/hosts.js';
import { listen, send } from '../support/http.js';
import { runCli, startServe } from '../support/processes.js';
import { serviceAt, withTokens } from '../support/token-service.js';

const LONG = 'a long enough password';

async function cluster(config = {}) {
  const gateway = { upstreams: { url: (await listen(echo)).url } };
  const cwd = folderWith({ 'gatechain.yaml': JSON.stringify(withTokens({ register: true, ...config }, { gateway })) });
  const start = async () => {
    const process = await startServe({ cwd });
    const kids = async () => (await send(process.port, 'GET /auth/jwks.json')).json.keys.map(({ kid }) => kid);
    return { ...process, ...serviceAt(process.port), kids };
  };
  return { cwd, start, command: (line) => runCli(line.split(' '), { cwd }) };
}

const spread = (instances, call) =>
  Promise.all(Array.from({ length: 9 }, (_, n) => call(instances[n % instances.length], n)));

test('processes that start at once make one key, and races on refresh and registration have one result', async () => {
  const { start } = await cluster();
  const instances = await Promise.all([start(), start(), start()]);
  expect(new Set((await spread(instances, ({ kids }) => kids())).flat()).size).toBe(1);

  const statuses = await spread(
    instances,
    async ({ post }, n) => (await post('register', { username: n % 2 ? 'joe' : 'JOE', password: LONG + n })).status,
  );
  expect(statuses.toSorted()).toEqual([201, ...Array(8).fill(409)]);
  const first = await instances[0].logIn('joe', LONG + statuses.indexOf(201));
  const pairs = await spread(instances, async ({ refresh }) => (await refresh(first)).json);
  expect(new Set(pairs.map(({ refresh_token }) => refresh_token))).toEqual(new Set([expect.any(String)]));

  // Every process has verified and cached the token.
  expect(new Set(await spread(instances, ({ who }) => who(first)))).toEqual(new Set([expect.stringMatching(/^joe$/i)]));
  await instances[1].logOut(pairs[0]);
  expect(new Set(await spread(instances, ({ who }) => who(first)))).toEqual(new Set([401]));
});

test('without a grace, a refresh has one winner across processes', async () => {
  const { start } = await cluster({ refreshGrace: '0s' });
  const instances = await Promise.all([start(), start()]);
  const first = await instances[0].logIn();
  expect((await spread(instances, async ({ refresh }) => (await refresh(first)).status)).toSorted()).toEqual([
    200,
    ...Array(8).fill(401),
  ]);
});

test('keys, tokens, logouts and registrations outlive kill -9, and a store that fails gives 503', async () => {
  const { start, command, cwd } = await cluster();
  const before = await start();
  await before.post('register', { username: 'joe', password: LONG });
  const [kept, ended, joes] = [await before.logIn(), await before.logIn(), await before.logIn('joe', LONG)];
  await before.logOut(ended);
  before.child.kill('SIGKILL');
  await before.exited;

  const { who, refresh, logIn, oauth } = await start();
  expect([await who(kept), await who(ended), (await refresh(ended)).status]).toEqual(['ann', 401, 401]);
  expect([await who((await refresh(kept)).json), await who(await logIn('joe', LONG))]).toEqual(['ann', 'joe']);
  await command('users disable joe');
  expect([await who(joes), (await refresh(joes)).status]).toEqual([401, 401]);

  const database = new Database(`${cwd}/.gatechain/store.db`);
  expect(JSON.stringify(database.prepare('SELECT * FROM entries').raw().all())).not.toMatch(
    new RegExp(kept.refresh_token.match(/.{43}/g).join('|')),
  );
  database.exec(`UPDATE entries SET value = '[{' WHERE space = 'keys'`);
  expect([(await refresh(kept)).status, (await command('keys rotate')).code, await who(await logIn())]).toEqual([
    503,
    0,
    'ann',
  ]);
  const fresh = await logIn();
  database.exec('ALTER TABLE entries RENAME TO gone');
  expect([await who(fresh), await who(fresh, '/public/a'), (await refresh(kept)).status]).toEqual([503, null, 503]);
  expect(await oauth('token', { grant_type: 'client_credentials' }, 'robot')).toMatchObject({
    status: 503,
    json: { error: 'temporarily_unavailable' },
  });
});

test('gatechain keys rotates with an overlap, or at once after a leak', async () => {
  const { start, command } = await cluster();
  expect((await command('keys list')).stdout).toContain('No key yet');
  const { logIn, who, kids, refresh } = await start();
  const old = await logIn();
  const { keys } = JSON.parse((await command('keys rotate --json')).stdout);
  expect(keys).toMatchObject([
    { mechanism: 'api', alg: 'RS256', signs: true },
    { signs: false, retiresAt: expect.any(String) },
  ]);
  expect([decodeProtectedHeader((await logIn()).access_token).kid, await kids(), await who(old)]).toEqual([
    keys[0].kid,
    keys.map(({ kid }) => kid),
    'ann',
  ]);
  await command('keys rotate --overlap 0s');
  expect([(await kids()).length, await who(old), await who((await refresh(old)).json)]).toEqual([1, 401, 'ann']);
  for (const line of ['keys rotate --overlap soon', 'keys --mechanism other'])
    expect((await command(line)).code, line).toBe(2);
});
