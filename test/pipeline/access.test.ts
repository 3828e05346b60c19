import { createGate } from 'gatechain';
import { expect, test, vi } from 'vitest';
import { openGate } from '../support/hosts.js';

const CALLERS = {
  ann: { name: 'ann', roles: ['ADMIN'], authorities: ['write'], scopes: ['read'] },
  bob: { name: 'bob', roles: ['USER'] },
  eve: { name: 'eve', roles: ['BANNED'], remembered: true },
  bot: { name: 'bot', kind: 'client', scopes: ['read'] },
};
const byName = {
  type: 'custom',
  from: { header: 'X-Who' },
  authenticate: (_request, who) => ({ kind: 'accepted', principal: CALLERS[who] }),
};
const policyWith = (access) => ({
  roleHierarchy: { ADMIN: 'STAFF', STAFF: ['USER'] },
  mechanisms: { byName, other: { ...byName, from: { header: 'X-Other' } } },
  chains: { authenticate: ['byName', 'other'], rules: { access } },
});
const boom = () => {
  throw new Error('boom');
};

test.each([
  ['permitAll', 'anonymous ann bob eve bot'],
  ['denyAll', ''],
  ['authenticated', 'ann bob eve bot'],
  ['fullyAuthenticated', 'ann bob bot'],
  ['anonymousOnly', 'anonymous'],
  ['client', 'bot'],
  [{ role: 'USER' }, 'ann bob'],
  [{ role: 'ROLE_ADMIN' }, ''],
  [{ authority: 'ADMIN' }, ''],
  [{ anyRole: ['STAFF', 'BANNED'] }, 'ann eve'],
  [{ anyAuthority: ['write', 'other'] }, 'ann'],
  [{ scope: 'read', role: 'USER' }, 'ann'],
  [{ anyScope: 'read' }, 'ann bot'],
  [{ via: 'other' }, ''],
  [{ ip: '127.0.0.0/8' }, 'anonymous ann bob eve bot'],
  [{ ip: '10.0.0.0/8' }, ''],
  [{ all: [{ role: 'USER' }, { role: 'STAFF' }] }, 'ann'],
  [{ any: ['anonymousOnly', 'client'] }, 'anonymous bot'],
  [{ not: { role: 'BANNED' } }, 'ann bob bot'],
  [{ not: { not: { role: 'BANNED' } } }, 'eve'],
  [{ not: { any: [{ role: 'BANNED' }, 'client', { ip: '10.0.0.0/8' }] } }, 'ann bob'],
  [{ not: { ip: '10.0.0.0/8' } }, 'anonymous ann bob eve bot'],
  [{ not: 'anonymousOnly' }, 'ann bob eve bot'],
])('%j admits: %s, and explain agrees', async (access, admitted) => {
  const { decide, gate } = await openGate(policyWith(access));
  const passed = [];
  for (const who of ['anonymous', ...Object.keys(CALLERS)]) {
    const { outcome, status, code } = await decide('GET /', who in CALLERS ? { 'x-who': who } : {});
    expect(gate.explain({ method: 'GET', url: '/', ip: '127.0.0.1' }, CALLERS[who])).toMatchObject({
      outcome,
      status,
      code,
    });
    if (outcome === 'allow') passed.push(who);
  }
  expect(passed.join(' ')).toBe(admitted);
});

test.each([
  ['true', () => true, null],
  ['true, later', async () => true, null],
  ['false', () => false, 'forbidden'],
  ['a truthy value', () => 'yes', 'forbidden'],
  ['nothing, beneath not', { not: () => undefined }, 'forbidden'],
  ['false, beneath not', { not: async () => false }, null],
  ['a throw', boom, 'internal'],
  ['a throw beneath not', { not: boom }, 'internal'],
  ['a rejection beneath any', { any: [async () => boom(), 'permitAll'] }, 'internal'],
])('a function that gives %s', async (_name, access, code) => {
  const { decide, gate } = await openGate(policyWith(access));
  expect((await decide('GET /', { 'x-who': 'ann' })).code).toBe(code);
  expect(gate.explain({ method: 'GET', url: '/' }, CALLERS.ann).outcome).toBe('depends');
});

test('a function is not called for a caller who lacks the role beside it', async () => {
  const { decide } = await openGate(policyWith({ all: boom, role: 'ADMIN' }));
  expect((await decide('GET /')).status).toBe(401);
});

test('a function that never answers is given up on', async () => {
  const { decide } = await openGate(policyWith(() => new Promise(() => {})));
  vi.useFakeTimers();
  const decision = decide('GET /');
  await vi.advanceTimersByTimeAsync(10_000).finally(() => vi.useRealTimers());
  expect(await decision).toMatchObject({ code: 'internal', reason: expect.stringContaining('no answer within') });
});

test('a remembered caller is asked to log in again', async () => {
  const { decide } = await openGate(policyWith('fullyAuthenticated'));
  expect(await decide('GET /', { 'x-who': 'eve' })).toMatchObject({ status: 401, code: 'unauthenticated' });
});

test('the principal has its full shape, and cannot be changed', async () => {
  const claims = { nested: { list: [1] } };
  const mechanisms = {
    m: {
      type: 'custom',
      authenticate: () => ({ kind: 'accepted', principal: { name: 'ann', roles: 'ADMIN', claims } }),
    },
  };
  const { decide } = await openGate({
    ...policyWith('permitAll'),
    mechanisms,
    chains: { authenticate: 'm', rules: { access: 'permitAll' } },
  });
  const { principal } = await decide('GET /');
  expect(principal).toEqual({
    anonymous: false,
    name: 'ann',
    kind: 'user',
    via: 'm',
    roles: ['ADMIN', 'STAFF', 'USER'],
    authorities: [],
    scopes: [],
    claims,
    remembered: false,
  });
  for (const part of [principal, principal.roles, principal.scopes, principal.claims.nested.list])
    expect(Object.isFrozen(part)).toBe(true);
  expect(Object.isFrozen(claims.nested)).toBe(false);
});

test.each([
  [{ role: ['A', 'B'] }, /any or all.*anyRole/],
  [{ not: [{ role: 'A' }, { role: 'B' }] }, /any or all.*any: /],
  [{}, /empty/],
  [{ role: undefined }, /missing/],
  [{ all: [] }, /empty/],
  [{ anyRole: [] }, /empty/],
  [['permitAll'], /is a list/],
  ['permitall()', /Did you mean "permitAll"/],
  ["hasRole('A')", /\{ role: ADMIN \}/],
  [{ any: [{ rol: 'A' }] }, /Did you mean "role"/],
  [{ not: { via: 'byNam' } }, /Did you mean "byName"/],
])('the access %j is refused', async (access, message) => {
  await expect(createGate(policyWith(access))).rejects.toThrow(new RegExp(message, 's'));
});
