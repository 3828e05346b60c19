import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { openGate } from '../support/hosts.js';
import { basic } from '../support/http.js';
import { JSON_BODY, RULES, withForm } from '../support/visitor.js';

// The wait is noted, not sat through.
vi.mock('node:timers/promises', async (original) => ({ ...(await original()), setTimeout: vi.fn(async () => {}) }));

describe.each(['basic', 'form'])('failed passwords in %s', (type) => {
  async function start(config = {}, others = {}) {
    vi.mocked(sleep).mockClear();
    const verify = vi.fn(
      async ({ username, password }) => password === 'wonder' && username !== 'nobody' && { name: username },
    );
    const directories = { ...others, staff: { type: 'custom', verify } };
    const { decide } = await openGate({
      directories,
      mechanisms: { web: { type, directories: Object.keys(directories), ...config } },
      chains: { authenticate: 'web', rules: RULES },
    });
    const attempt = (username, password, ip = '192.0.2.1') =>
      type === 'basic'
        ? decide('GET /a', basic(username, password), { ip: ip ?? undefined })
        : decide('POST /login', JSON_BODY, { ip: ip ?? undefined, body: JSON.stringify({ username, password }) });
    const status = async (...args) => (await attempt(...args)).status ?? 200;
    const fail = async (count, ...[username, ip]) => {
      const statuses = new Set();
      for (let n = 0; n < count; n++)
        statuses.add(await status(username.replace('#', n), `wrong${n}`, ip?.replace('#', n)));
      return [...statuses];
    };
    return { attempt, status, fail, verify, decide };
  }

  test('block the account from that address, for a while, and nobody else', async () => {
    vi.useFakeTimers({ toFake: ['Date'] });
    onTestFinished(() => vi.useRealTimers());
    const { attempt, status, fail, verify, decide } = await start();
    expect(await fail(10, 'ann')).toEqual([401]);
    verify.mockClear();
    expect(await attempt('ann', 'wonder')).toMatchObject({
      status: 429,
      code: 'too_many_attempts',
      headers: { 'retry-after': '900' },
    });
    expect([await status(' ANN', 'wonder'), verify.mock.calls]).toEqual([429, []]);
    expect([await status('bob', 'wonder'), await status('ann', 'wonder', '192.0.2.2')]).toEqual([200, 200]);
    expect((await decide('GET /public/a', basic('ann', 'x'), { ip: '192.0.2.1' })).outcome).toBe('allow');
    vi.setSystemTime(Date.now() + 15 * 60_000);
    expect(await status('ann', 'wonder')).toBe(200);
  });

  test('get the same answers whether or not the user exists', async () => {
    const { attempt } = await start();
    for (let n = 0; n < 12; n++) {
      const [known, unknown] = [await attempt('ann', 'wrong'), await attempt('nobody', 'wrong')];
      expect([unknown.status, unknown.body, Object.keys(unknown.headers)]).toEqual([
        known.status,
        known.body,
        Object.keys(known.headers),
      ]);
    }
  });

  test('block an address, or an IPv6 network, at a much higher count', async () => {
    const { status, fail } = await start();
    expect(await fail(100, 'user#', '2001:db8::#')).toEqual([401]);
    expect([await status('ann', 'wonder', '2001:db8::ffff'), await status('ann', 'wonder', '2001:db8:0:1::1')]).toEqual(
      [429, 200],
    );
  });

  test('from many addresses only slow the account down', async () => {
    const { status, fail } = await start();
    expect([await fail(20, 'ann', '192.0.2.#'), vi.mocked(sleep).mock.calls]).toEqual([[401], []]);
    expect([
      await status('ann', 'wonder', '198.51.100.1'),
      await status('bob', 'wonder'),
      vi.mocked(sleep).mock.calls,
    ]).toEqual([200, 200, [[1000]]]);
  });

  test('are counted when sent all at once, while one right password may be sent many times', async () => {
    const { status } = await start();
    const atOnce = (password) =>
      Promise.all(Array.from({ length: 40 }, (_, n) => status('ann', password.replace('#', n))));
    expect(new Set(await atOnce('wonder'))).toEqual(new Set([200]));
    expect((await atOnce('wrong#')).filter((code) => code === 401)).toHaveLength(10);
  });

  test('are forgiven by a login, but not by that of a look-alike account', async () => {
    const { status, fail } = await start();
    await fail(9, 'ann');
    expect([await status('ann', 'wonder'), await fail(9, 'ann')]).toEqual([200, [401]]);
    expect([await status('Ann', 'wonder'), await fail(2, 'ann')]).toEqual([200, [401, 429]]);
  });

  test('from one address do not outrun its limit, and without one only a few run at once', async () => {
    const tried = async (username, ip) => {
      const { status, verify } = await start({ throttle: { perAddress: 5 } });
      await Promise.all(Array.from({ length: 40 }, (_, n) => status(username.replace('#', n), `wrong${n}`, ip)));
      return verify.mock.calls.length;
    };
    expect([await tried('user#', '192.0.2.1'), await tried('ann', null)]).toEqual([5, 10]);
  });

  test('are counted while another directory is down', async () => {
    const { fail } = await start({}, { down: { type: 'custom', verify: () => Promise.reject(new Error('down')) } });
    expect(await fail(11, 'ann')).toEqual([503, 429]);
  });

  test('block nobody without an address, or with throttle: false', async () => {
    const { status } = await start();
    for (let n = 0; n < 15; n++) expect(await status('ann', 'wrong', null)).toBe(401);
    expect(await (await start({ throttle: false })).fail(15, 'ann')).toEqual([401]);
  });
});

test("a login under another tenant forgives no guess at this one's user of the same name", async () => {
  const verify = ({ username, fields }) => fields.tenant === 'mine' && { name: `mine/${username}` };
  const { decide } = await openGate({
    ...withForm({ extraFields: 'tenant' }),
    directories: { staff: { type: 'custom', verify } },
  });
  const logIn = async (tenant) =>
    (await decide('POST /login', JSON_BODY, { body: JSON.stringify({ username: 'root', password: 'a', tenant }) }))
      .status;
  for (let n = 0; n < 9; n++) await logIn('acme');
  expect([await logIn('mine'), await logIn('acme'), await logIn('acme'), await logIn('')]).toEqual([
    200, 401, 429, 400,
  ]);
});

test('a guess that only meets the remembered password, since the queue is full, is counted too', async () => {
  const { decide } = await openGate({ ...withForm(), mechanisms: { web: { type: 'basic', directories: 'staff' } } });
  const status = async (username, password, ip) => (await decide('GET /a', basic(username, password), { ip })).status;
  await status('ann', 'wonder', '192.0.2.1');
  const flood = Array.from({ length: 140 }, (_, n) => status(`user${n}`, 'a', `198.51.100.${n}`));
  const guesses = [];
  for (let n = 0; n < 11; n++) guesses.push(await status('ann', n < 10 ? `wrong${n}` : 'wonder', '192.0.2.2'));
  await Promise.all(flood);
  expect(guesses).toEqual([...Array(10).fill(503), 429]);
});
