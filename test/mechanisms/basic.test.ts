import { hash as argon2 } from '@node-rs/argon2';
import { hash as bcrypt } from '@node-rs/bcrypt';
import { beforeEach, expect, test, vi } from 'vitest';
import { verifyPassword } from '../../src/passwords/password-hash.js';
import { openGate } from '../support/hosts.js';
import { basic, bearer } from '../support/http.js';
import { secretJwt, sign } from '../support/tokens.js';

// The real function, with its calls counted.
vi.mock('../../src/passwords/password-hash.js', { spy: true });
beforeEach(() => void vi.clearAllMocks());

const LONG = 'x'.repeat(72);
const users = {
  ann: { passwordHash: await argon2('wonder'), roles: 'ADMIN' },
  zoë: { passwordHash: await argon2('pä:ss:wörd') },
  spring: { passwordHash: `{bcrypt}${(await bcrypt(LONG, 4)).replace('$2b$', '$2a$')}` },
  gone: { passwordHash: await argon2('wonder'), disabled: true },
};
const staff = { type: 'static', users };

async function gateFor(directories = { staff }, config = {}) {
  const opened = await openGate({
    directories,
    mechanisms: { password: { type: 'basic', directories: Object.keys(directories), ...config }, sso: secretJwt },
    chains: { authenticate: ['password', 'sso'], rules: { access: 'authenticated' } },
  });
  return { ...opened, login: (user, password) => opened.decide('GET /', basic(user, password)) };
}

test('passwords verify with UTF-8, colons, argon2id and bcrypt', async () => {
  const { login } = await gateFor();
  expect((await login('ann', 'wonder')).principal).toMatchObject({
    name: 'ann',
    kind: 'user',
    via: 'password',
    roles: ['ADMIN'],
  });
  expect((await login('zoë', 'pä:ss:wörd')).principal.name).toBe('zoë');
  expect((await login('spring', LONG)).principal.name).toBe('spring');
  for (const wrong of [
    ['ann', 'Wonder'],
    ['Ann', 'wonder'],
    ['gone', 'wonder'],
    ['spring', `${LONG}y`],
    ['constructor', 'wonder'],
  ]) {
    expect((await login(...wrong)).code, wrong[0]).toBe('invalid_credentials');
  }
});

test('a malformed credential is rejected without any hashing', async () => {
  const { decide } = await gateFor();
  const encoded = ['ann', 'ann:', ':x', 'ann:a\0', 'zo\xeb:x', `ann:${'x'.repeat(1025)}`].map((text) => btoa(text));
  for (const credential of [...encoded, '', `!${btoa('ann:wonder')}`]) {
    expect((await decide('GET /', { authorization: `Basic ${credential}` })).code).toBe('invalid_credentials');
  }
  expect(verifyPassword).not.toHaveBeenCalled();
});

test('an unknown or disabled user costs the same work, and gets the same answer, as a wrong password', async () => {
  const { login } = await gateFor({
    staff: { type: 'static', users: { ann: users.ann, gone: { ...users.ann, disabled: true } } },
  });
  await login('ann', 'wonder');
  const answers = [];
  for (const attempt of [
    ['ann', 'wrong'],
    ['nobody', 'wonder'],
    ['nobody', 'wonder'],
    ['gone', 'wonder'],
    ['gone', 'wonder'],
  ]) {
    vi.clearAllMocks();
    const { status, headers, body } = await login(...attempt);
    answers.push(JSON.stringify([status, { ...headers, 'x-request-id': 'random' }, body]));
    expect(verifyPassword.mock.calls).toEqual([[users.ann.passwordHash, attempt[1]]]);
  }
  expect(new Set(answers).size).toBe(1);
});

test('a repeated right password is hashed once', async () => {
  const { login } = await gateFor();
  await Promise.all([login('ann', 'wonder'), login('ann', 'wonder')]);
  expect((await login('ann', 'wonder')).outcome).toBe('allow');
  expect(verifyPassword).toHaveBeenCalledTimes(1);
  expect((await login('ann', 'wrong')).status).toBe(401);
});

test('a flood of logins is turned away beyond the queue, and other callers are served first', async () => {
  const { login, decide } = await gateFor(
    { staff: { type: 'static', users: { ann: users.ann } } },
    { throttle: false },
  );
  const token = await sign();
  await login('ann', 'wonder');
  const finished = [];
  const flood = Array.from({ length: 300 }, (_, n) =>
    login(`user${n}`, 'guess').then(({ status }) => finished.push(status)),
  );
  expect((await decide('GET /', bearer(token))).outcome).toBe('allow');
  expect((await login('ann', 'wonder')).outcome).toBe('allow');
  const hashedSoFar = finished.filter((status) => status === 401).length;
  await Promise.all(flood);
  const hashed = finished.filter((status) => status === 401).length;
  expect(hashed).toBeLessThanOrEqual(130);
  expect(hashedSoFar).toBeLessThan(hashed / 2);
  expect(finished.filter((status) => status === 503)).toHaveLength(300 - hashed);
});

test('directories are tried in order, and one that is down does not stop the next', async () => {
  const down = { type: 'custom', verify: () => Promise.reject(new Error('no route')) };
  const slow = { type: 'custom', timeout: '10ms', verify: () => new Promise(() => {}) };
  const last = { type: 'custom', verify: vi.fn(({ username }) => (username === 'bob' ? { name: 'bob' } : null)) };
  const { login } = await gateFor({ down, slow, staff, last });
  expect((await login('ann', 'wonder')).principal.name).toBe('ann');
  expect(last.verify).not.toHaveBeenCalled();
  expect((await login('bob', 'x')).principal.name).toBe('bob');
  expect(await login('ann', 'wrong')).toMatchObject({
    status: 503,
    reason: expect.stringContaining('down: no route; slow: no answer within 10 ms'),
  });
});

test.each([[true], [[]], [{ ok: false }]])('a custom directory that returns %j lets nobody in', async (answer) => {
  const { login } = await gateFor({ odd: { type: 'custom', verify: () => answer } });
  expect((await login('ann', 'x')).status).toBe(503);
});

test('realm is quoted, and prompt: false sends no Basic challenge', async () => {
  const challenge = async (config) =>
    (await (await gateFor({ staff }, config)).decide('GET /')).headers['www-authenticate'];
  expect((await challenge({ realm: 'a "b"\r\né' }))[0]).toBe('Basic realm="a \\"b\\"%0D%0A%C3%A9", charset="UTF-8"');
  expect(await challenge({ prompt: false })).toBe('Bearer realm="sso"');
});

test.each(['m=1,t=0,p=0', 'm=19456,m=1,m=1', 'm=99999999,t=2,p=1'])(
  'a hash with the cost %s is refused at load',
  async (cost) => {
    const passwordHash = users.ann.passwordHash.replace(/m=[^$]+/, cost);
    await expect(gateFor({ staff: { type: 'static', users: { ann: { passwordHash } } } })).rejects.toThrow(
      /not an argon2id hash/,
    );
  },
);
