import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { verify } from '@node-rs/argon2';
import { describe, expect, test, vi } from 'vitest';
import { folderWith } from '../support/files.js';
import { echo } from '../support/hosts.js';
import { listen, send } from '../support/http.js';
import { runCli, startNode, startServe } from '../support/processes.js';

const POLICY = `gateway: { upstreams: { url: "\${UPSTREAM}" } }
directories:
  staff: { type: static, users: { ann: { passwordHash: "\${ANN_HASH}" } } }
mechanisms:
  sso: { type: jwt, issuer: "\${ISSUER}", audience: shop, secret: "\${file:secret.txt}" }
  password: { type: basic, directories: staff }
chains:
  - name: api
    authenticate: [sso, password]
    rules:
      - match: { header: { X-Debug: "on" }, ip: 10.0.0.0/8 }
        access: permitAll
      - access: { role: A, authority: b, scope: c, via: password, all: [client, fullyAuthenticated] }
`;
const open = (url) => ({
  'gatechain.yaml': `gateway: { upstreams: { url: "${url}" } }\nchains: { rules: { match: /a, access: permitAll } }`,
});

describe('explain', () => {
  const explain = async (...args) => {
    const cwd = folderWith({ 'p.yaml': POLICY });
    const { code, stdout, stderr } = await runCli(['explain', ...args, '-c', 'p.yaml', '--json'], { cwd });
    expect([code, stderr, readdirSync(cwd)]).toEqual([0, '', ['p.yaml']]);
    return JSON.parse(stdout);
  };

  test('needs no secret, and exits 0 whatever the outcome', async () => {
    expect(await explain('get', '/a')).toMatchObject({
      outcome: 'challenge',
      status: 401,
      code: 'unauthenticated',
      chain: 'api',
      rule: 1,
      source: 'p.yaml:13',
      filters: [],
      mechanisms: ['sso', 'password'],
    });
  });

  test('takes the request and the caller from its flags', async () => {
    expect(await explain('GET', '/a', '-H', 'x-debug: on', '--ip', '10.1.1.1')).toMatchObject({
      outcome: 'allow',
      rule: 0,
    });
    const caller = '--role X --role A --authority b --scope c --via password --kind client --claims {}'.split(' ');
    expect((await explain('GET', '/a', ...caller)).outcome).toBe('allow');
    expect((await explain('GET', '/a', ...caller, '--remembered')).outcome).toBe('challenge');
  });

  test('says "depends" where only a missing secret can tell', async () => {
    const policy =
      'filters: { f: { type: requireHeader, name: X-Edge, oneOf: "${EDGE}" } }\nchains: { filters: f, rules: { access: permitAll } }';
    const { stdout } = await runCli(['explain', 'GET', '/', '-H', 'X-Edge: a', '--json'], {
      cwd: folderWith({ 'gatechain.yaml': policy }),
    });
    expect(JSON.parse(stdout).outcome).toBe('depends');
  });

  test('does need a value that decides which rule applies', async () => {
    const { code, stderr } = await runCli(['explain', 'GET', '/'], {
      cwd: folderWith({ 'gatechain.yaml': 'ignore: /${OPEN}' }),
    });
    expect([code, stderr]).toEqual([2, expect.stringContaining('OPEN is not set')]);
  });

  test('is coloured for a terminal only', async () => {
    const cwd = folderWith({ 'gatechain.yaml': POLICY });
    expect((await runCli(['explain', 'GET', '/'], { cwd, env: { FORCE_COLOR: '1' } })).stdout).toContain(
      '\u001b[31mchallenge',
    );
    expect((await runCli(['explain', 'GET', '/'], { cwd })).stdout).not.toContain('\u001b');
  });
});

test.each([['serve'], ['explain GET /']])(
  '%s exits 2 on a bad policy, with file, line, cause and fix',
  async (command) => {
    const cwd = folderWith({
      'gatechain.yaml': 'chains:\n  - rules:\n      - match: admin/**\n        access: denyAll\n',
    });
    expect(await runCli(command.split(' '), { cwd })).toEqual({
      code: 2,
      stdout: '',
      stderr:
        'gatechain.yaml:3  error  invalid-value\n  3 |       - match: admin/**\n  The pattern admin/** does not start with a slash.\n  Write /admin/**.\n',
    });
  },
);

test.each([
  ['serve -c missing.yaml', /no such file/],
  ['serve -c bare.yaml', /no upstream/],
  ['serve --listen nowhere', /HOST:PORT/],
  ['serve --lisen 1', /--listen/],
  ['serv', /serve/],
  ['explain /a', /missing required argument/],
  ['explain /a GET', /not an HTTP method/],
  ['explain GET a', /Start it with \//],
  ['explain GET / --ip x', /not an IP address/],
  ['explain GET / -H x', /Name: value/],
  ['explain GET / --via x', /no mechanism/],
  ['explain GET / --claims [', /JSON object/],
  ['init', /exists already/],
  ['hash-password', /empty/],
])('%s exits 2 without a stack trace', async (command, message) => {
  const cwd = folderWith({ ...open('http://127.0.0.1:9'), 'bare.yaml': 'version: 1' });
  const { code, stderr } = await runCli(command.split(' '), { cwd });
  expect([code, stderr]).toEqual([2, expect.stringMatching(message)]);
  expect(stderr).not.toMatch(/^\s+at .*:\d+/m);
});

test('an application that does not catch a PolicyError shows the findings once, and no stack frame', async () => {
  const start = `import { createGate } from 'gatechain';
    await createGate({ chains: { rules: [{ access: 'permitAll' }, { match: '/a', access: 'denyAll' }] } }).catch((error) => {
      console.log(JSON.stringify(error));
      throw error;
    });`;
  const { code, stdout, stderr } = await startNode(['--input-type=module', '-e', start]).exited;
  expect([code, stderr.match(/This rule never applies/g).length, /^\s+at .*:\d+/m.test(stderr)]).toEqual([1, 1, false]);
  expect(JSON.parse(stdout).findings).toMatchObject([{ code: 'unreachable-rule' }]);
});

test('--help describes each command', async () => {
  expect(await runCli(['--help'])).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/serve.*explain.*init.*hash-password/s),
  });
  expect(await runCli(['explain', '--help'])).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/--role.*--config.*Examples/s),
  });
});

describe('serve', () => {
  test('logs refusals as JSON, and on SIGTERM finishes open requests and exits 0', async () => {
    const upstream = await listen(() => {});
    const { port, child, exited, output } = await startServe({ cwd: folderWith(open(upstream.url)) });
    await send(port, 'GET /b');
    const answer = send(port, 'GET /a');
    const [, res] = await once(upstream.server, 'request');
    child.kill('SIGTERM');
    await vi.waitFor(() => expect(output.stderr).toContain('shutting down'), 10_000);
    res.end('done');
    expect((await answer).text).toBe('done');
    const { code, stderr } = await exited;
    expect([code, JSON.parse(stderr.split('\n')[0])]).toMatchObject([
      0,
      { msg: 'refused', code: 'no_rule', path: '/b' },
    ]);
  });

  test('exits 2 when its port is taken', async () => {
    const { port, url } = await listen(echo);
    const { code, stderr } = await runCli(['serve', '--listen', `127.0.0.1:${port}`], { cwd: folderWith(open(url)) });
    expect([code, stderr]).toEqual([2, expect.stringContaining('the port is in use')]);
  });
});

test('init writes a policy that serves, with a key that opens it', async () => {
  const cwd = folderWith();
  const [, key] = /X-API-Key: (\S+)'/.exec((await runCli(['init'], { cwd })).stdout);
  const written = readFileSync(join(cwd, 'gatechain.yaml'), 'utf8');
  expect(written).not.toContain(key);
  const { url } = await listen(echo);
  const { port } = await startServe({
    cwd: folderWith({ 'gatechain.yaml': written.replace('http://127.0.0.1:3000', url) }),
  });
  expect((await send(port, 'GET /admin/users')).status).toBe(401);
  expect((await send(port, 'GET /admin/users', { 'x-api-key': key })).json.user).toBe('first');
});

test('hash-password reads standard input, less its line break', async () => {
  const { stdout } = await runCli(['hash-password'], { input: ' pä:ss \r\n' });
  expect(stdout).toMatch(/^\$argon2id\$\S+\n$/);
  expect(await verify(stdout.trim(), ' pä:ss ')).toBe(true);
  expect((await runCli(['hash-password'], { input: 'a\nb\n' })).code).toBe(2);
});
