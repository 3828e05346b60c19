import { describe, expect, test, vi } from 'vitest';
import { openGate } from '../support/hosts.js';
import { bearer } from '../support/http.js';
import { secretJwt, sign } from '../support/tokens.js';

const ANSWERS = {
  absent: { kind: 'absent' },
  accepted: { kind: 'accepted', principal: { name: 'ann' } },
  rejected: { kind: 'rejected', reason: 'no' },
  unavailable: { kind: 'unavailable', cause: new Error('down') },
};

async function withAnswers(kinds, rule, chain = {}) {
  const asked = [];
  const mechanism = (kind, index) => [
    `m${index}`,
    { type: 'custom', authenticate: () => asked.push(index) && ANSWERS[kind] },
  ];
  const mechanisms = Object.fromEntries(kinds.map(mechanism));
  return {
    asked,
    ...(await openGate({
      checks: { 'no-mechanism': 'off' },
      mechanisms,
      chains: { authenticate: Object.keys(mechanisms), rules: rule, ...chain },
    })),
  };
}

describe('authentication', () => {
  test.each([
    ['absent', 'authenticated', 'optional', 401, 'unauthenticated'],
    ['absent rejected', 'authenticated', 'optional', 401, 'invalid_credentials'],
    ['rejected unavailable', 'authenticated', 'optional', 503, 'unavailable'],
    ['rejected unavailable accepted', 'authenticated', 'strict', null, null],
    ['unavailable accepted', { role: 'ADMIN' }, 'optional', 503, 'unavailable'],
    ['rejected accepted', { role: 'ADMIN' }, 'optional', 403, 'forbidden'],
    ['unavailable', 'permitAll', 'optional', null, null],
    ['unavailable', 'permitAll', 'strict', 503, 'unavailable'],
    ['rejected', 'permitAll', 'strict', 401, 'invalid_credentials'],
    ['rejected', 'anonymousOnly', 'optional', null, null],
    ['unavailable', 'denyAll', 'optional', 403, 'forbidden'],
    ['accepted', 'authenticated', 'skip', 401, 'unauthenticated'],
    ['', 'authenticated', 'optional', 403, 'forbidden'],
    ['nonsense', 'permitAll', 'optional', 500, 'internal'],
  ])('[%s] under %j with %s credentials gives %s %s', async (kinds, access, credentials, status, code) => {
    const { decide } = await withAnswers(kinds.split(' ').filter(Boolean), { access, credentials });
    const decision = await decide('GET /');
    expect(decision).toMatchObject({ status, code });
    expect(decision.headers?.['retry-after']).toBe(status === 503 ? '5' : undefined);
  });

  test('stops at the first that accepts, asks each once, and asks none without a rule or under skip', async () => {
    const rules = [
      { match: '/a', access: 'permitAll' },
      { match: '/skip', access: 'permitAll', credentials: 'skip' },
    ];
    const { decide, asked } = await withAnswers(['rejected', 'accepted', 'accepted'], rules, {
      authenticate: ['m0', 'm0', 'm1', 'm2'],
    });
    await decide('GET /skip');
    await decide('GET /nowhere');
    expect(asked).toEqual([]);
    expect((await decide('GET /a')).principal.via).toBe('m1');
    expect(asked).toEqual([0, 1]);
  });

  test('makes no promise when every answer is known', async () => {
    const { gate } = await openGate({
      mechanisms: { sso: secretJwt },
      chains: { authenticate: 'sso', rules: { access: 'authenticated' } },
    });
    const request = { method: 'GET', url: '/', headers: bearer(await sign()) };
    expect(gate.decide(request)).toBeInstanceOf(Promise);
    await gate.decide(request);
    expect(gate.decide(request).outcome).toBe('allow');
  });
});

test('the steps refuse in the documented order', async () => {
  const { decide } = await openGate({
    mechanisms: {
      m: {
        type: 'custom',
        from: { cookie: 'who' },
        authenticate: (_request, name) => ({ kind: 'accepted', principal: { name, roles: name } }),
      },
    },
    filters: {
      late: { type: 'requireHeader', name: 'X-Late', phase: 'after' },
      early: { type: 'requireHeader', name: 'X-Early' },
    },
    chains: {
      match: '/in/**',
      requireHttps: true,
      cors: { origins: 'https://a.example' },
      filters: ['late', 'early'],
      authenticate: 'm',
      rules: { match: '/in/a', access: { role: 'ADMIN' } },
    },
  });
  const request = { method: 'OPTIONS', url: '/out/..', secure: false };
  const headers = { host: 'h', origin: 'https://evil.example', 'access-control-request-method': 'POST' };
  const repairs = [
    ['bad_path', () => Object.assign(request, { url: '/out' })],
    ['no_chain', () => Object.assign(request, { url: '/in/b' })],
    ['https_required', () => Object.assign(request, { secure: true })],
    ['cors', () => Object.assign(request, { method: 'POST' })],
    ['header_required', () => Object.assign(headers, { 'x-early': '1' })],
    ['no_rule', () => Object.assign(request, { url: '/in/a' })],
    ['unauthenticated', () => Object.assign(headers, { cookie: 'who=USER' })],
    ['csrf', () => Object.assign(headers, { origin: 'https://h' })],
    ['forbidden', () => Object.assign(headers, { cookie: 'who=ADMIN' })],
    ['header_required', () => Object.assign(headers, { 'x-late': '1' })],
    [null, () => {}],
  ];
  for (const [code, repair] of repairs) {
    expect((await decide('GET /', headers, request)).code).toBe(code);
    repair();
  }
});

describe('explain', () => {
  const policy = {
    ignore: '/css/**',
    mechanisms: { sso: secretJwt, keys: { type: 'apiKey', keys: {} } },
    filters: {
      country: { type: 'requireHeader', name: 'X-Country', only: '/shop' },
      requests: { type: 'log', phase: 'after' },
    },
    chains: {
      name: 'main',
      authenticate: ['sso', 'keys'],
      filters: ['requests', 'country'],
      rules: [
        { match: '/hook', access: 'permitAll', credentials: 'skip' },
        { match: { host: 'b.example', port: 443 }, access: 'denyAll' },
        { match: '/sync', access: 'client' },
        { access: 'authenticated' },
      ],
    },
  };

  test.each([
    [
      '/css/a',
      undefined,
      { outcome: 'ignore', status: null, code: null, chain: null, rule: null, filters: [], mechanisms: [] },
    ],
    ['/a/../b', undefined, { outcome: 'invalid', status: 400, code: 'bad_path', chain: null, rule: null }],
    [
      '/café au lait',
      undefined,
      { outcome: 'challenge', status: 401, chain: 'main', rule: 3, filters: [], mechanisms: ['sso', 'keys'] },
    ],
    ['/a', {}, { outcome: 'allow', status: null, rule: 3, filters: ['requests'] }],
    ['/shop', {}, { status: 400, code: 'header_required', rule: 3, filters: ['country'], mechanisms: ['sso', 'keys'] }],
    ['/hook', {}, { outcome: 'allow', mechanisms: [] }],
    ['https://b.example/a', {}, { outcome: 'deny', rule: 1 }],
    ['/sync', {}, { outcome: 'deny' }],
    ['/sync', { via: 'keys' }, { outcome: 'allow' }],
    ['/a', { via: 'elsewhere' }, { outcome: 'challenge' }],
  ])('%s as %j', async (url, as, expected) => {
    const { gate, logs } = await openGate(policy);
    const listener = vi.fn();
    gate.on('decision', listener);
    expect(gate.explain({ method: 'get', url }, as)).toMatchObject(expected);
    expect([logs, listener.mock.calls]).toEqual([[], []]);
  });
});

describe('events and logs', () => {
  test('listeners get decisions and refusals, and cannot disturb them', async () => {
    const { gate, decide, logs } = await withAnswers(
      ['rejected'],
      [{ match: '/open', access: 'permitAll' }, { access: 'authenticated' }],
    );
    const [decisions, refusals] = [[], []];
    gate.on('decision', () => JSON.parse('{'));
    gate.on('decision', () => Promise.reject(new Error('later')));
    const stop = gate.on('decision', (event) => decisions.push(event));
    gate.on('refusal', (event) => refusals.push(event));
    expect((await decide('GET /open?secret=1')).outcome).toBe('allow');
    stop();
    await decide('GET /shut');
    expect(decisions).toMatchObject([
      {
        outcome: 'allow',
        path: '/open',
        rule: 0,
        ip: '127.0.0.1',
        failures: [{ mechanism: 'm0', kind: 'rejected', reason: 'no' }],
      },
    ]);
    expect(refusals).toMatchObject([{ status: 401, code: 'invalid_credentials', rule: 1 }]);
    expect(logs.filter(({ msg }) => msg === 'a listener failed')).toHaveLength(4);
    expect(() => gate.on('refused', () => {})).toThrow(/Did you mean "refusal"/);
  });

  test("no credential reaches a log, an event or a refusal, even when the user's code quotes it", async () => {
    const quoting = (answer) => ({
      type: 'custom',
      from: ['bearer', { query: 'key' }],
      authenticate: (_request, credential) => answer(new Error(`bad ${credential}`)),
    });
    const password = { type: 'basic', directories: 'staff' };
    const directories = {
      staff: { type: 'custom', verify: (login) => Promise.reject(new Error(`bad ${login.password}`)) },
    };
    const mechanisms = [
      quoting((error) => Promise.reject(error)),
      quoting(({ message }) => ({ kind: 'rejected', reason: message })),
      quoting((cause) => ({ kind: 'unavailable', cause })),
      secretJwt,
      password,
    ];
    for (const m of mechanisms) {
      const { gate, decide, logs } = await openGate({
        directories,
        mechanisms: { m },
        filters: { log: { type: 'log' } },
        chains: { authenticate: 'm', filters: 'log', rules: { access: 'authenticated' } },
      });
      const seen = [logs];
      gate.on('decision', (event) => seen.push(event));
      seen.push(
        await decide('GET /', bearer('HUSH')),
        await decide('GET /?key=HUSH'),
        await decide('GET /a;jsessionid=HUSH'),
        await decide('GET /a#token=HUSH'),
        await decide('GET http://a:HUSH@h/'),
      );
      seen.push(await decide('GET /', { authorization: `Basic ${btoa('ann:HUSH')}` }));
      expect(logs.length).toBeGreaterThan(5);
      expect(JSON.stringify(seen)).not.toContain('HUSH');
    }
  });
});

describe('errors', () => {
  const refused = async (errors) =>
    await (await withAnswers(['absent'], { access: 'authenticated' }, { errors })).decide('GET /');

  test('a code beats a status, which beats the default', async () => {
    const errors = {
      default: { body: 'c' },
      401: { body: 'b' },
      unauthenticated: { body: '<p>{title}</p>', contentType: 'text/html', headers: { 'X-Why': 'a' } },
    };
    expect(await refused(errors)).toMatchObject({
      status: 401,
      body: '<p>Unauthorized</p>',
      headers: { 'content-type': 'text/html', 'x-why': 'a' },
    });
    expect(JSON.parse((await refused({ 401: { status: 404 } })).body)).toMatchObject({
      status: 404,
      title: 'Not Found',
    });
  });

  test('a function may answer, but cannot turn a refusal into a success', async () => {
    expect((await refused(({ code }, { path }) => ({ body: { code, path } }))).body).toBe(
      '{"code":"unauthenticated","path":"/"}',
    );
    expect((await refused(() => undefined)).status).toBe(401);
    for (const errors of [
      () => ({ status: 200 }),
      () => ({ headers: { a: 'b\r\nc: d' } }),
      () => JSON.parse('{'),
      () => Promise.reject(new Error('late')),
    ]) {
      expect(await refused(errors)).toMatchObject({ status: 500, code: 'internal' });
    }
    await expect(refused({ 401: { status: 200 } })).rejects.toThrow(/300 to 599/);
    await expect(refused({ forbiden: {} })).rejects.toThrow(/Did you mean "forbidden"/);
  });
});
