import { once } from 'node:events';
import { Agent, get } from 'node:http';
import { createGate, PolicyError } from 'gatechain';
import { expect, onTestFinished, test, vi } from 'vitest';
import { startGateway } from '../../src/gateway/gateway.js';
import { folderWith } from '../support/files.js';
import { HOSTS, openGate, serve } from '../support/hosts.js';
import { basic, bearer, listen, send } from '../support/http.js';
import { startNode } from '../support/processes.js';
import { secretJwt, sign, startIssuer } from '../support/tokens.js';
import { users, visitorOf, withForm } from '../support/visitor.js';

const opening = (match) => ({ chains: { rules: [{ match, access: 'permitAll' }] } });

async function gatewayOf(policy) {
  const opened = await openGate(policy);
  const gateway = await startGateway(({ gateway }) => ({ listen: 0, ...gateway }), opened.gate, opened.logger);
  onTestFinished(gateway.close);
  return { ...opened, port: Number(new URL(gateway.urls[0]).port) };
}

test.each(HOSTS)('rules change and sessions stay, in %s', async (host) => {
  const { gate, port } = await serve(host, withForm());
  const bob = visitorOf(port);
  await bob.logIn('bob');
  expect(await bob.who('/admin/a')).toBe(403);
  await gate.reload(withForm({}, { rules: { access: 'authenticated' } }));
  expect(await bob.who('/admin/a')).toBe('bob');
});

test('the log and the event say what has widened', async () => {
  const { gate, logs } = await openGate(opening('/a'));
  const events = [];
  gate.on('reload', (event) => events.push(event));
  await gate.reload(opening('/b'));
  expect(logs).toMatchObject([
    { msg: 'reloaded', widened: 1, narrowed: 1 },
    { msg: 'access widened', example: expect.stringContaining('GET /b') },
  ]);
  expect(events).toMatchObject([{ ok: true, changes: [{ kind: 'widened' }, { kind: 'narrowed' }] }]);
});

test.each([
  ['a wrong key', { chians: [] }],
  ['an error finding', { chains: { rules: [{ access: 'permitAll' }, { match: '/b', access: 'denyAll' }] } }],
  [
    'a part that cannot start',
    {
      filters: { f: { type: 'custom', module: './none.js' } },
      chains: { filters: 'f', rules: { access: 'permitAll' } },
    },
  ],
  ['what the host cannot do', { chains: { rules: { access: 'route' } } }],
])('a policy with %s is logged, and the old one stays', async (_what, policy) => {
  const { gate, call, logs } = await serve('koa', opening('/a'));
  await expect(gate.reload(policy)).rejects.toThrow(PolicyError);
  expect([logs[0].msg, (await call('GET /a')).status, (await call('GET /b')).status]).toEqual([
    'reload refused',
    200,
    403,
  ]);
});

test('nothing that was cached admits a caller whom the new policy refuses', async () => {
  const policy = (sso, staff) => ({
    directories: { staff: { type: 'static', users: staff } },
    mechanisms: { sso, basic: { type: 'basic', directories: 'staff' }, web: { type: 'form', directories: 'staff' } },
    chains: { authenticate: ['sso', 'basic', 'web'], rules: { access: 'authenticated' } },
  });
  const { gate, call, port } = await serve('node', policy(secretJwt, users));
  const [token, ann] = [await sign(), visitorOf(port)];
  await ann.logIn('ann');
  const statuses = async () => [
    (await call('GET /a', bearer(token))).status,
    (await call('GET /a', basic('ann', 'wonder'))).status,
    await ann.who(),
  ];
  expect(await statuses()).toEqual([200, 200, 'ann']);
  await gate.reload(policy({ ...secretJwt, audience: 'other' }, { bob: users.bob }));
  expect(await statuses()).toEqual([401, 401, 401]);
});

test('keys and lists outlast a reload while their source hangs, and other routes stay up', async () => {
  const issuer = await startIssuer();
  let entries = ['/listed'];
  const load = () => entries ?? Promise.reject(new Error('down'));
  const policy = () => ({
    lists: { open: { type: 'custom', load } },
    mechanisms: { sso: { type: 'jwt', issuer: issuer.url, audience: 'shop' } },
    chains: {
      authenticate: 'sso',
      rules: [{ match: { list: 'open' }, access: 'permitAll' }, { access: 'authenticated' }],
    },
  });
  const [{ gate, decide }, cold] = [await openGate(policy()), await openGate(policy())];
  expect((await decide('GET /a', bearer(await issuer.token()))).status).toBe(null);
  [issuer.fault, entries] = [() => true, undefined];
  await gate.reload(policy());
  const waiting = cold.decide('GET /a', bearer(await issuer.token()));
  expect([
    (await decide('GET /a', bearer(await issuer.token({ sub: 'bob' })))).status,
    (await decide('GET /listed')).status,
    (await cold.decide('GET /listed')).status,
  ]).toEqual([null, null, null]);
  expect((await waiting).status).toBe(503);
  issuer.fault = undefined;
  await expect
    .poll(async () => (await cold.decide('GET /a', bearer(await issuer.token()))).status, { timeout: 20_000 })
    .toBe(null);
});

test('a request ends under the policy and the upstream with which it began, and only then are they closed', async () => {
  const [first, second] = [
    await listen((_req, res) => res.end('first')),
    await listen((_req, res) => res.end('second')),
  ];
  const [calls, waiting] = [[], []];
  const slow = {
    type: 'custom',
    run: () => new Promise((go) => waiting.push(go)),
    start: () => calls.push('start'),
    stop: () => calls.push('stop'),
  };
  const policy = () => ({
    gateway: { upstreams: { url: first.url } },
    filters: { slow },
    chains: { filters: 'slow', rules: { access: 'permitAll' } },
  });
  const { gate, port } = await gatewayOf(policy());
  await gate.reload(policy());
  const begun = send(port, 'GET /a');
  await vi.waitFor(() => expect(waiting).toHaveLength(1));
  await gate.reload({ ...opening('/b'), gateway: { upstreams: { url: second.url } } });
  expect([(await send(port, 'GET /a')).status, (await send(port, 'GET /b')).text, calls]).toEqual([
    403,
    'second',
    ['start'],
  ]);
  waiting[0]();
  expect((await begun).text).toBe('first');
  await vi.waitFor(() => expect(calls).toEqual(['start', 'stop']));
});

test('a stream lives on though its upstream has left the policy, and a change of address is refused', async () => {
  let stream: import('node:http').ServerResponse;
  const { url } = await listen((_req, res) => {
    stream = res.writeHead(200, { 'content-type': 'text/event-stream' });
    res.write('one');
  });
  const { gate, port } = await gatewayOf({ ...opening('/a'), gateway: { upstreams: { url } } });
  const [res] = await once(get({ port, host: '127.0.0.1', path: '/a' }), 'response');
  await gate.reload(opening('/b'));
  stream.end('two');
  expect((await res.toArray()).join('')).toBe('onetwo');
  await expect(gate.reload({ gateway: { listen: 1 } })).rejects.toThrow(/gateway.listen cannot change/);
});

test('100 reloads under traffic fail no request, mix no policies and leave nothing open', async () => {
  const upstreams = await Promise.all(
    ['0', '1'].map((name) => listen((req, res) => res.end(`${name} ${req.headers.before} ${req.headers.after}`))),
  );
  let running = 0;
  const policy = (n) => ({
    gateway: { upstreams: { url: upstreams[n % 2].url } },
    store: { type: 'memory' },
    lists: { open: { type: 'custom', load: () => ['/listed'] } },
    mechanisms: { sso: secretJwt },
    filters: {
      before: { type: 'requestHeaders', set: { before: String(n % 2) } },
      wait: {
        type: 'custom',
        run: () => new Promise((go) => setTimeout(go, 2)),
        start: () => running++,
        stop: () => running--,
      },
      after: { type: 'requestHeaders', phase: 'after', set: { after: String(n % 2) } },
    },
    chains: {
      authenticate: 'sso',
      filters: ['before', 'wait', 'after'],
      rules: [{ match: { list: 'open' }, access: 'permitAll' }, { access: 'authenticated' }],
    },
  });
  const { gate, port } = await gatewayOf(policy(0));
  const [agent, answers, headers] = [new Agent({ keepAlive: true }), new Set(), bearer(await sign())];
  let isOver = false;
  const clients = [
    ['/a', headers],
    ['/a', {}],
    ['/listed', {}],
    ['/b', headers],
  ].map(async ([path, headers]) => {
    while (!isOver) {
      const [res] = await once(get({ port, host: '127.0.0.1', path, headers, agent }), 'response');
      const text = (await res.toArray()).join('');
      answers.add(path === '/a' && !headers.authorization ? res.statusCode : text);
    }
  });
  for (let n = 1; n <= 100; n++) {
    await gate.reload(policy(n));
    await new Promise((go) => setTimeout(go, 3));
  }
  isOver = true;
  await Promise.all(clients);
  agent.destroy();
  expect(answers).toEqual(new Set([401, '0 0 0', '1 1 1']));
  const connections = ({ server }) => new Promise((done) => server.getConnections((_error, count) => done(count)));
  await expect
    .poll(async () => [running, await connections(upstreams[1]), (await connections(upstreams[0])) <= 4])
    .toEqual([1, 0, true]);
});

test('reloads take turns, and a closed gate takes none', async () => {
  const gate = await createGate(opening('/a'), { logger: false });
  await Promise.all([
    gate.reload(new Promise((done) => setTimeout(done, 20, opening('/b')))),
    gate.reload({ ...opening('/c'), paths: { case: 'sensitive' } }),
  ]);
  expect([await gate.allows('/c'), gate.paths.case]).toEqual([true, 'sensitive']);
  await gate.close();
  await expect(gate.reload(opening('/a'))).rejects.toThrow(/closed/);
});

test('a hundred reloads leave no policy and no handle behind', async () => {
  const program = `
    import { createGate } from 'gatechain';
    import { setTimeout as sleep } from 'node:timers/promises';
    const [text, token, folder] = process.argv.slice(1);
    const policies = [];
    function next() {
      const policy = { ...JSON.parse(text), store: { type: 'sqlite', path: folder + '/' + (policies.length % 3) } };
      policy.lists = { open: { type: 'custom', load: () => [policy.store.type === 'sqlite' ? '/a' : '/b'] } };
      policies.push(new WeakRef(policy));
      return policy;
    }
    async function left() {
      for (let n = 0; n < 3; n++) {
        await sleep(50);
        // Without an argument. With any, even undefined, newer versions of V8 collect only the young generation.
        gc();
      }
      return [policies.filter((policy) => policy.deref()).length, process.getActiveResourcesInfo().length];
    }
    const gate = await createGate(next(), { logger: false });
    const counts = [];
    for (let n = 1; n <= 100; n++) {
      await gate.reload(next());
      if ((await gate.decide({ method: 'GET', url: '/b', headers: { authorization: 'Bearer ' + token } })).code) process.exit(1);
      if (n % 50 === 0) counts.push(await left());
    }
    console.log(JSON.stringify(counts));`;
  const rules = [{ match: { list: 'open' }, access: 'permitAll' }, { access: 'authenticated' }];
  const text = JSON.stringify({ mechanisms: { sso: secretJwt }, chains: { authenticate: 'sso', rules } });
  const { stdout, stderr } = await startNode([
    '--expose-gc',
    '--input-type=module',
    '-e',
    program,
    text,
    await sign(),
    folderWith(),
  ]).exited;
  expect(stderr).toBe('');
  const [half, end] = JSON.parse(stdout);
  expect([end, end[0] <= 3]).toEqual([half, true]);
});
