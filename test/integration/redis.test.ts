import dns from 'node:dns';
import tls from 'node:tls';
import { createGate } from 'gatechain';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { SILENT_LOGGER } from '../../src/gate/logger.js';
import { storeTypes } from '../../src/stores/index.js';
import { entriesIn, expectFilled, fillStore, isRefused, RECORDS, storeProject, succeeds } from '../support/backups.js';
import { folderWith } from '../support/files.js';
import { echo, openGate, serve } from '../support/hosts.js';
import { basic, freePort, listen, send } from '../support/http.js';
import { runCli, startServe } from '../support/processes.js';
import { certificates, startRedis } from '../support/servers.js';
import { storeContract } from '../support/store-contract.js';
import { serviceAt, withTokens } from '../support/token-service.js';
import { RULES, visitorOf } from '../support/visitor.js';

const eventually = (get) => expect.poll(get, { timeout: 30_000 });

async function open(config) {
  const store = await storeTypes.redis.open({ type: 'redis', ...config }, { folder: '', logger: SILENT_LOGGER });
  onTestFinished(() => store.close());
  return store;
}

describe('the store contract in Redis', () => storeContract(async () => open({ url: (await startRedis()).url })));

test('the calls of one turn of the event loop go to Redis in one write, in their order', async () => {
  const store = await open({ url: (await startRedis()).url });
  const writes = vi.spyOn(store.client.stream, '_writeGeneric');
  const calls = [store.swap('a', 'k', undefined, { value: '1' }), store.get('a', 'k')];
  await Promise.resolve();
  calls.push(store.take('a', 'k'), store.get('a', 'k'));
  expect(await Promise.all(calls)).toEqual([true, '1', '1', undefined]);
  expect(writes).toHaveBeenCalledOnce();
});

test('TLS takes a private authority and a password, which no error shows', async () => {
  const make = certificates();
  const [ca, other] = [make('ca').cert, make('other').cert];
  const { cert, key } = make('redis', { issuer: 'ca', extensions: ['subjectAltName=IP:127.0.0.1'] });
  const config = 'tls-cert-file @HERE@/crt\ntls-key-file @HERE@/key\ntls-auth-clients no\nrequirepass PRIVATE/1';
  const { url } = await startRedis({ tls: true, files: { crt: cert, key }, config });
  const store = await open({ url: url.replace('//', '//:PRIVATE%2F1@'), ca });
  expect(await store.swap('a', 'k', undefined, { value: '1' })).toBe(true);
  const failures = await Promise.all(
    [
      { ca: other, password: 'PRIVATE/1' },
      { ca, password: 'PRIVATE/2' },
    ].map((keys) => createGate({ store: { type: 'redis', url, ...keys } }).catch(({ message }) => message)),
  );
  expect(failures).toEqual([expect.stringMatching(/certificate/), expect.stringMatching(/WRONGPASS/)]);
  expect(String(failures)).not.toContain('PRIVATE');
});

test('a TLS socket that reports several errors does not end the process', async () => {
  const { cert, key } = certificates()('redis', { extensions: ['subjectAltName=IP:127.0.0.1'] });
  const config = 'tls-cert-file @HERE@/crt\ntls-key-file @HERE@/key\ntls-auth-clients no';
  const { url } = await startRedis({ tls: true, files: { crt: cert, key }, config });
  const connect = vi.spyOn(tls, 'connect');
  onTestFinished(() => connect.mockRestore());
  const store = await open({ url, ca: cert });
  await store.swap('a', 'k', undefined, { value: '1' });
  const socket = connect.mock.results.at(-1).value;
  // Node reports each TLS alert in this way. Without a listener, `emit` throws.
  for (const _ of 'abc') socket.emit('error', new Error('tlsv1 alert decode error'));
  socket.destroy();
  await eventually(() => store.get('a', 'k').catch(() => 'down')).toBe('1');
});

test('prefixes keep gates apart, a newer format is left as it is, and unsafe settings are named', async () => {
  const { url, cli } = await startRedis({ args: ['--maxmemory-policy', 'allkeys-lru'] });
  await (await open({ url, prefix: 'one:' })).swap('a', 'k', undefined, { value: '1', owner: 'ann' });
  expect(await (await open({ url, prefix: 'two:' })).get('a', 'k')).toBe(undefined);
  expect(cli('keys', '*').split('\n').sort()).toEqual(['one:format', 'two:format', '{one:a}:e:k', '{one:a}:o:ann']);
  cli('set', 'new:format', 2);
  await expect(open({ url, prefix: 'new:' })).rejects.toThrow(/format version 2/);
  expect(cli('get', 'new:format')).toBe('2');
  const { logs } = await openGate({ store: { type: 'redis', url } });
  expect(JSON.stringify(logs)).toMatch(/appendonly.*noeviction/);
});

test('a cluster of three takes every call, and a backup of SQLite restores into it and back', async () => {
  const nodes = [];
  for (const _ of 'abc')
    nodes.push(await startRedis({ args: ['--cluster-enabled', 'yes', '--cluster-port', String(await freePort())] }));
  nodes[0].cli('--cluster', 'create', ...nodes.map(({ port }) => `127.0.0.1:${port}`), '--cluster-yes');
  await eventually(() => nodes.every(({ cli }) => cli('cluster', 'info').includes('cluster_state:ok'))).toBe(true);
  const store = await open({ url: nodes[0].url, cluster: true });
  for (const space of 'abcdefgh') {
    await store.swap(space, '{k}', undefined, { value: '1', owner: '}ann' });
    expect([
      await store.find(space, '}ann'),
      await store.take(space, '{k}'),
      (await store.increment(space, 'n', 2, Date.now() + 60_000)).count,
    ]).toEqual([[{ key: '{k}', value: '1' }], '1', 2]);
  }
  expect(nodes.filter(({ cli }) => cli('dbsize') !== '0').length).toBeGreaterThan(1);

  const [first, last] = [storeProject(), storeProject()];
  const cluster = storeProject({ type: 'redis', url: nodes[0].url, cluster: true });
  await fillStore(await first.open());
  await first.command('backup', cluster.at('in'));
  expect(await cluster.command('restore', 'in')).toMatchObject(isRefused(/not empty/));
  expect(await cluster.command('restore', 'in', '--replace')).toMatchObject(isRefused(/is using this store/));
  store.close();
  expect(await cluster.command('restore', 'in', '--replace')).toMatchObject(succeeds);
  await expectFilled(await cluster.open());
  expect(nodes[0].cli('-c', 'pttl', '{gatechain:counts}:e:from 192.0.2.1')).toMatch(/^3\d{6}$/);
  await cluster.command('backup', last.at('out'));
  expect(entriesIn(last.at('out'))).toEqual(RECORDS);
  expect(await last.command('restore', 'out')).toMatchObject(succeeds);
  await expectFilled(await last.open());
});

test('backup, restore and check keep to their prefix, and no gate starts on half a restore', async () => {
  const { url, cli } = await startRedis({ args: [] });
  const { command, at, open: openOwn } = storeProject({ type: 'redis', url, prefix: 'app:' });
  const [store, other] = [await openOwn(), await open({ url, prefix: 'app:test:' })];
  await fillStore(store);
  await other.swap('a', 'k', undefined, { value: '1' });
  await command('backup', 'file');
  expect(entriesIn(at('file'))).toEqual(RECORDS);

  cli('del', '{app:later}:o:}:e:ann');
  cli('set', '{app:later}:e:text', '1');
  const { code, stdout } = await command('check');
  expect([code, stdout.match(/problem: .*/g).sort()]).toEqual([
    1,
    ['problem: a key in later is not an entry', "problem: an entry in later is missing from its owner's set"],
  ]);

  expect(await command('restore', 'file', '--replace')).toMatchObject(isRefused(/127.0.0.1:\d+ is using this store/));
  store.close();
  await open({ url: `${url}/1`, prefix: 'app:' });
  cli('config', 'set', 'maxmemory', '1');
  expect(await command('restore', 'file', '--replace')).toMatchObject(isRefused(/stopped part way.*OOM/));
  await expect(openOwn()).rejects.toThrow(/incomplete/);
  cli('config', 'set', 'maxmemory', '0');
  expect(await command('restore', 'file', '--replace')).toMatchObject(succeeds);
  await expectFilled(await openOwn());
  expect([await other.get('a', 'k'), (await command('check')).code]).toEqual(['1', 0]);

  await open({ url, prefix: 'app:l' });
  expect(await command('restore', 'file', '--replace')).toMatchObject(isRefused(/cannot be told from/));
});

test('a mistyped prefix gives no empty backup and writes nothing, and a user without CLIENT can restore', async () => {
  const { url, cli } = await startRedis({ args: [] });
  cli('acl', 'setuser', 'default', '-client');
  const { command, at, open: openOwn } = storeProject({ type: 'redis', url, prefix: 'app:' });
  await fillStore(await openOwn());
  await command('backup', 'file');
  const mistyped = storeProject({ type: 'redis', url, prefix: 'ap:' });
  expect(await mistyped.command('backup', at('file'), '--replace')).toMatchObject(isRefused(/no store under/));
  expect(await mistyped.command('check')).toMatchObject(isRefused(/no store under/));
  expect([cli('keys', '*format'), entriesIn(at('file'))]).toEqual(['app:format', RECORDS]);
  expect(await mistyped.command('restore', at('file'))).toMatchObject(succeeds);
});

test('reading a counter writes nothing, and works on a server that is full or a replica', async () => {
  const { url, cli, port } = await startRedis({ args: [] });
  const store = await open({ url });
  await store.increment('a', 'k', 3, Date.now() + 600_000);
  const changes = () => /rdb_changes_since_last_save:\d+/.exec(cli('info', 'persistence'))[0];
  const before = changes();
  cli('config', 'set', 'maxmemory', '1');
  // As a replica of itself it never loads other data.
  expect(cli('replicaof', '127.0.0.1', port)).toBe('OK');
  const counters = await Promise.all(['k', 'new'].map((key) => store.increment('a', key, 0, 0)));
  expect([counters.map(({ count }) => count), changes()]).toEqual([[3, 0], before]);
});

test('a cluster over TLS connects with certificates for host names, and with no other name', async () => {
  dns.setDefaultResultOrder('ipv4first');
  const make = certificates();
  const ca = make('ca').cert;
  const { cert, key } = make('redis', { issuer: 'ca', extensions: ['subjectAltName=DNS:localhost'] });
  const config = `tls-cert-file @HERE@/crt\ntls-key-file @HERE@/key\ntls-ca-cert-file @HERE@/ca\ntls-auth-clients no
tls-cluster yes\ncluster-enabled yes\ncluster-announce-hostname localhost`;
  const nodes = [];
  for (const slots of [
    [0, 8191],
    [8192, 16383],
  ]) {
    const busPort = await freePort();
    const args = ['--cluster-port', String(busPort)];
    const { port, cli } = await startRedis({ tls: true, files: { crt: cert, key, ca }, config, args });
    nodes.push({ port, cli: (...words) => cli('--tls', '--cacert', 'ca', ...words) });
    nodes.at(-1).cli('cluster', 'addslotsrange', ...slots);
    if (nodes.length > 1) nodes[0].cli('cluster', 'meet', '127.0.0.1', port, busPort);
  }
  await eventually(() => nodes.every(({ cli }) => cli('cluster', 'info').includes('cluster_state:ok'))).toBe(true);
  for (const announced of ['ip', 'hostname']) {
    for (const { cli } of nodes) cli('config', 'set', 'cluster-preferred-endpoint-type', announced);
    const store = await open({ url: `rediss://localhost:${nodes[0].port}`, cluster: true, ca, prefix: announced });
    for (const space of 'abcdefgh') expect(await store.swap(space, 'k', undefined, { value: '1' })).toBe(true);
    expect(nodes.map(({ cli }) => cli('keys', `{${announced}*`))).not.toContain('');
  }
  await expect(open({ url: `rediss://127.0.0.1:${nodes[0].port}`, cluster: true, ca })).rejects.toMatchObject({
    fix: expect.stringMatching(/certificate/),
  });
});

test('with Sentinel, the store follows a failover, also one that is announced while it asks for the master', async () => {
  const main = await startRedis({ args: ['--repl-diskless-sync-delay', '0'] });
  const replica = await startRedis({ args: ['--replicaof', '127.0.0.1', String(main.port)] });
  await eventually(() => replica.cli('info', 'replication')).toContain('master_link_status:up');
  const config = `sentinel monitor gate 127.0.0.1 ${main.port} 1\nsentinel down-after-milliseconds gate 500\nsentinel failover-timeout gate 2000`;
  const sentinel = await startRedis({ args: ['--sentinel'], config });
  const store = await open({ url: sentinel.url, sentinel: 'gate' });
  await store.swap('a', 'k', undefined, { value: '1' });
  await eventually(() => replica.cli('hget', '{gatechain:a}:e:k', 'v')).toBe('1');
  await eventually(() => sentinel.cli('sentinel', 'replicas', 'gate')).toMatch(/master-link-status\s+ok/);
  // Keeps the client asking until Sentinel has announced the new master.
  expect(sentinel.cli('acl', 'setuser', 'default', '-sentinel|get-master-addr-by-name')).toBe('OK');
  await main.stop();
  await eventually(() => sentinel.cli('info', 'sentinel')).toContain(`address=127.0.0.1:${replica.port}`);
  await eventually(() => sentinel.cli('sentinel', 'replicas', 'gate')).toContain(`127.0.0.1:${main.port}`);
  sentinel.cli('acl', 'setuser', 'default', '+@all');
  await eventually(() => store.take('a', 'k').catch(() => 'down')).toBe('1');
});

async function twoInstances(redis) {
  const base = withTokens();
  const policy = {
    ...base,
    gateway: { upstreams: { url: (await listen(echo)).url } },
    store: { type: 'redis', url: redis.url },
    lists: { open: { type: 'store', within: '/offers/**' } },
    filters: { limit: { type: 'rateLimit', limit: 3, only: '/public/limited' } },
    mechanisms: { ...base.mechanisms, web: { type: 'form', directories: 'staff' } },
    chains: {
      authenticate: ['api', 'web'],
      filters: 'limit',
      rules: [{ match: { list: 'open' }, access: 'permitAll' }, ...RULES],
    },
  };
  const cwd = folderWith({ 'gatechain.yaml': JSON.stringify(policy) });
  // Set by redis-ioredis5.test.ts.
  const env = { NODE_OPTIONS: process.env.NODE_OPTIONS };
  const start = async () => {
    const process = await startServe({ cwd, env });
    return {
      ...process,
      ...serviceAt(process.port),
      status: async (path) => (await send(process.port, `GET ${path}`)).status,
    };
  };
  const [a, b] = await Promise.all([start(), start()]);
  return { a, b, start, command: (line) => runCli(line.split(' '), { cwd, env }) };
}

test('instances share tokens, sessions, logouts, keys, lists and limits, also after a restart', async () => {
  const { a, b, start, command } = await twoInstances(await startRedis());
  const [ended, kept] = [await a.logIn(), await a.logIn()];
  expect([await a.who(ended), await b.who(ended)]).toEqual(['ann', 'ann']);
  await b.logOut(ended);
  expect([await a.who(ended), await b.who(ended), (await a.refresh(ended)).status]).toEqual([401, 401, 401]);

  const visitor = visitorOf(a.port);
  await visitor.logIn('bob');
  const elsewhere = Object.assign(visitor.copy(), { port: b.port });
  expect(await elsewhere.who()).toBe('bob');
  await visitor.post('/logout');
  expect(await elsewhere.who()).toBe(401);

  const statuses = [];
  for (const { status } of [a, b, a, b]) statuses.push(await status('/public/limited'));
  expect(statuses).toEqual([200, 200, 200, 429]);
  await command('list add open /offers/1');
  await eventually(() => Promise.all([a.status('/offers/1'), b.status('/offers/1')])).toEqual([200, 200]);

  a.child.kill();
  await a.exited;
  const again = await start();
  expect([await again.who(kept), await b.who((await again.refresh(kept)).json)]).toEqual(['ann', 'ann']);
  await command('keys rotate --overlap 0s');
  await eventually(() => Promise.all([again.who(kept), b.who(kept)])).toEqual([401, 401]);
});

test.each([
  ['keeps its data', undefined, 'ann'],
  ['comes back empty', ['--save', ''], 401],
])(
  'a Redis that is killed and %s, and then is frozen, gives 503 and needs no restart',
  async (_how, args, afterwards) => {
    const redis = await startRedis({ args });
    const { a, b } = await twoInstances(redis);
    const [revoked, good] = [await a.logIn(), await a.logIn()];
    expect([await b.who(revoked), await b.who(good)]).toEqual(['ann', 'ann']);
    await a.logOut(revoked);

    async function expectOutage() {
      for (const one of [a, b]) {
        const login = await one.post('login', { username: 'ann', password: 'wonder' });
        expect([login.status, login.headers['retry-after'], (await visitorOf(one.port).logIn('ann')).status]).toEqual([
          503,
          '5',
          503,
        ]);
        expect([await one.who(revoked), await one.who(good)]).toEqual([503, 503]);
        expect([await one.who(good, '/public/a'), await one.status('/public/limited')]).toEqual([null, 200]);
      }
    }
    async function expectRecovery() {
      for (const one of [a, b]) await eventually(() => one.who(good)).toBe(afterwards);
      const fresh = await vi.waitFor(
        async () => expect(await a.logIn()).toHaveProperty('access_token') && a.logIn(),
        20_000,
      );
      expect([await a.who(revoked), await b.who(revoked), await b.who(fresh)]).toEqual([401, 401, 'ann']);
    }
    await redis.stop();
    await expectOutage();
    await redis.start();
    await expectRecovery();
    redis.stop.child.kill('SIGSTOP');
    await expectOutage();
    redis.stop.child.kill('SIGCONT');
    await expectRecovery();
    expect(a.output.stderr).toMatch(/the store is out of contact.*the store is back/s);
  },
);

test('beyond maxCounters, counters are shared, and none is lowered or starts again when there is room', async () => {
  const { url, cli } = await startRedis({ args: [] });
  const [one, other] = [await open({ url, maxCounters: 4 }), await open({ url, maxCounters: 50 })];
  const expiresAt = Date.now() + 600_000;
  const add = async (store, key, by) => (await store.increment('a', key, by, expiresAt)).count;
  for (const key of 'abcd') await add(one, `from ${key}`, 1);
  expect([await add(one, 'from late', 5), await add(one, 'from late', -5), await add(one, 'for late', 0)]).toEqual([
    5, 5, 0,
  ]);
  // The other instance has room.
  expect([await add(other, 'from late', 1), await add(other, 'from late', 0)]).toEqual([6, 6]);
  for (let n = 0; n < 100; n++) await add(one, `from ${n}`, 1);
  expect([await add(one, 'from a', 1), await add(one, 'from a', -2)]).toEqual([2, 0]);
  const keys = cli('keys', '{*').split('\n');
  expect([keys.length, keys.filter((key) => Number(cli('pttl', key)) < 0)]).toEqual([4 + 4 + 2, []]);
});

test('a flood of anonymous callers fits under maxmemory, escapes no limit and ends no login', async () => {
  const { url, cli } = await startRedis({ args: ['--maxmemory', '3mb', '--maxmemory-policy', 'noeviction'] });
  const verify = ({ username, password }) => (password === 'wonder' ? { name: username } : undefined);
  const { port, logs } = await serve('node', {
    store: { type: 'redis', url, timeout: '20s' },
    trustedProxies: '127.0.0.1',
    directories: { all: { type: 'custom', verify } },
    mechanisms: { web: { type: 'form', directories: 'all' }, api: { type: 'basic', directories: 'all' } },
    filters: { limit: { type: 'rateLimit', limit: 30, window: '1h', only: '/limited' } },
    chains: { authenticate: ['web', 'api'], filters: 'limit', rules: RULES },
  });
  const call = async (n, path, password = 'wrong') =>
    (await send(port, `GET ${path}`, { 'x-forwarded-for': `10.0.${n >> 8}.${n & 255}`, ...basic(`u${n}`, password) }))
      .status;
  const repeat = async (times, n, path) => {
    for (let done = 0; done < times; done++) await call(n, path);
  };
  const visitor = visitorOf(port);
  await visitor.logIn('ann');
  await repeat(10, 0, '/a');
  // Each leaves five counters, and 3 MB allow 315 of a kind.
  for (let n = 1; n < 600; n += 20) await Promise.all(Array.from({ length: 20 }, (_, m) => call(n + m, '/limited')));
  expect(Number(cli('dbsize'))).toBeLessThan(7 * 315);
  expect(JSON.stringify(logs)).toContain('raise store.maxCounters');

  await repeat(10, 1000, '/a');
  await repeat(30, 1001, '/limited');
  const rateLimited = await send(port, 'GET /limited', { 'x-forwarded-for': '10.0.3.233' });
  expect([await call(0, '/a', 'wonder'), await call(1000, '/a', 'wonder'), rateLimited.status]).toEqual([
    429, 429, 429,
  ]);
  expect(await visitor.who()).toBe('ann');
  // A newcomer may share the counter of one of the two who are blocked.
  const newcomers = await Promise.all(['bob', 'eve', 'joe', 'kim'].map((name) => visitorOf(port).logIn(name)));
  expect(newcomers.map(({ status }) => status)).toContain(303);
});

test('a database that is not there is refused, and a server that is full takes no new entry but serves those that it has', async () => {
  const { url, cli } = await startRedis();
  await expect(open({ url: `${url}/99` })).rejects.toThrow(/no database 99/);
  expect(cli('dbsize')).toBe('0');
  await (await open({ url })).swap('a', 'k', undefined, { value: '1' });
  cli('config', 'set', 'maxmemory', '1');
  const store = await open({ url });
  await expect(store.swap('a', 'new', undefined, { value: '1' })).rejects.toThrow(/OOM/);
  expect([await store.swap('a', 'k', '1', { value: '2' }), await store.take('a', 'k')]).toEqual([true, '2']);
});
