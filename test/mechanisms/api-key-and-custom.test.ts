import { createHash } from 'node:crypto';
import { expect, test, vi } from 'vitest';
import { loadYaml } from '../support/files.js';
import { openGate } from '../support/hosts.js';

const gateFor = (m) =>
  openGate({ mechanisms: { m }, chains: { authenticate: 'm', rules: { access: 'authenticated' } } });
const sha256 = (key) => createHash('sha256').update(key).digest('hex');

test('an API key is given plain or as its digest, and its caller is a client', async () => {
  const { decide } = await gateFor({
    type: 'apiKey',
    keys: { a: { key: 'key-a', roles: 'R' }, b: { sha256: sha256('key-b').toUpperCase(), scopes: 's' } },
  });
  const principal = async (key) => (await decide('GET /', { 'X-API-Key': key })).principal;
  expect(await principal('key-a')).toEqual({
    anonymous: false,
    name: 'a',
    kind: 'client',
    via: 'm',
    roles: ['R'],
    authorities: [],
    scopes: [],
    claims: {},
    remembered: false,
  });
  expect(await principal('key-b')).toMatchObject({ name: 'b', scopes: ['s'] });
  for (const wrong of ['', 'KEY-A', sha256('key-b'), ['key-a', 'key-b']])
    expect((await principal(wrong)).anonymous).toBe(true);
  expect((await decide('GET /')).headers['www-authenticate']).toBe('ApiKey realm="m"');
});

test.each([
  [{ a: { key: 'same' }, b: { sha256: sha256('same') } }, /same key as a/],
  [{ a: {} }, /One of key, sha256/],
  [{ a: { key: '' } }, /empty/],
  [{ a: { key: 'x ' } }, /blanks/],
  [{ a: { sha256: 'abc' } }, /64 hex/],
  [{ a: { sha256: sha256('') } }, /empty key/],
])('the keys %j are refused', async (keys, message) => {
  await expect(gateFor({ type: 'apiKey', keys })).rejects.toThrow(message);
});

test('a custom mechanism with `from` is called only with a credential', async () => {
  const authenticate = vi.fn(async ({ path }, credential) => ({
    kind: 'accepted',
    principal: { name: `${credential} at ${path}` },
  }));
  const { decide } = await gateFor({ type: 'custom', from: { header: 'X-Ticket' }, challenge: 'Ticket', authenticate });
  expect((await decide('GET /')).headers['www-authenticate']).toBe('Ticket');
  expect(authenticate).not.toHaveBeenCalled();
  expect((await decide('POST /a%20b', { 'x-ticket': 't', 'sec-fetch-site': 'cross-site' })).principal.name).toBe(
    't at /a b',
  );
});

test('a custom mechanism without `from` is checked for CSRF unless it opts out', async () => {
  const m = { type: 'custom', authenticate: () => ({ kind: 'accepted', principal: { name: 'ann' } }) };
  const post = async (config) =>
    (await (await gateFor(config)).decide('POST /', { 'sec-fetch-site': 'cross-site' })).code;
  expect([await post(m), await post({ ...m, ambient: false })]).toEqual(['csrf', null]);
});

test.each([
  ['never answers', () => new Promise(() => {}), 'unavailable'],
  ['accepts nobody in particular', () => ({ kind: 'accepted', principal: {} }), 'internal'],
  ['returns a bare user', () => ({ name: 'ann' }), 'internal'],
  [
    'throws an error with a number for its code',
    () => Promise.reject(Object.assign(new Error(), { code: 14 })),
    'internal',
  ],
  [
    'throws an error that holds no text',
    () => Promise.reject(Object.assign(new Error(), { message: Object.create(null), stack: 1 })),
    'internal',
  ],
  ['throws what is no Error', () => Promise.reject(undefined), 'internal'],
])('a custom mechanism that %s lets nobody in', async (_how, authenticate, code) => {
  expect((await (await gateFor({ type: 'custom', timeout: '10ms', authenticate })).decide('GET /')).code).toBe(code);
});

test('a part that no chain lists is never loaded', async () => {
  const { decide } = await openGate(
    await loadYaml(
      'mechanisms: { m: { type: custom, module: ./missing.js } }\nchains: { rules: { access: permitAll } }',
    ),
  );
  expect((await decide('GET /')).outcome).toBe('allow');
});

test('what a custom mechanism without `from` quotes of the request stays out of the log', async () => {
  const authenticate = ({ headers }) => ({ kind: 'rejected', reason: `bad ${headers['x-token']}` });
  const { decide } = await gateFor({ type: 'custom', authenticate });
  expect((await decide('GET /', { 'x-token': 'HUSH-HUSH' })).reason).toMatch(/bad \[redacted\]$/);
});

test('a blanked cookie is no credential, and hides no other', async () => {
  const { decide } = await gateFor({
    type: 'apiKey',
    from: [{ cookie: 'key' }, 'bearer'],
    keys: { a: { key: 'key-a' } },
  });
  expect((await decide('GET /', { cookie: 'key=' })).code).toBe('unauthenticated');
  expect((await decide('GET /', { cookie: 'key=', authorization: 'Bearer key-a' })).principal.name).toBe('a');
});
