import { describe, expect, test } from 'vitest';
import { openGate, serve } from '../support/hosts.js';
import { bearer, listen } from '../support/http.js';
import { secretJwt, sign } from '../support/tokens.js';
import { JSON_BODY } from '../support/visitor.js';

/** Decides a request with a token of these claims. */
async function decideFor(claims, mechanism = {}, access = 'authenticated') {
  const { decide } = await openGate({
    mechanisms: { sso: { ...secretJwt, ...mechanism } },
    chains: { authenticate: 'sso', rules: { access } },
  });
  return decide('GET /', bearer(await sign(claims)));
}

const OVERAGE = { _claim_names: { groups: 'src1' }, _claim_sources: { src1: { endpoint: 'https://graph.example' } } };
const NOT_BANNED = { not: { role: 'Banned' } };
const BY_GROUPS = { claims: { roles: ['roles', 'groups'] } };

describe('groups that the provider left out', () => {
  test.each([
    [NOT_BANNED, 'forbidden'],
    [{ not: { anyRole: ['Banned', 'Guest'] } }, 'forbidden'],
    [{ not: { any: [{ role: 'Banned' }, { via: 'sso', role: 'Guest' }] } }, 'forbidden'],
    [{ when: "!('Banned' in principal.roles)" }, 'forbidden'],
    [{ not: { when: "'Banned' in principal.roles" } }, 'forbidden'],
    [{ when: "principal.roles.all(role, role != 'Banned')" }, 'forbidden'],
    [{ when: "!has(principal.claims.groups) || !('Banned' in principal.claims.groups)" }, 'forbidden'],
    [{ when: "!('groups' in principal.claims)" }, 'forbidden'],
    [{ when: "principal.claims.tid == 't'" }, null],
    [{ not: { not: { role: 'Staff' } } }, null],
    [{ not: { authority: 'x' } }, null],
    [{ role: 'Staff' }, null],
    ['authenticated', null],
  ])('under %j give %s', async (access, code) => {
    for (const omission of [OVERAGE, { hasgroups: true }]) {
      const decision = await decideFor({ tid: 't', roles: ['Staff'], ...omission }, BY_GROUPS, access);
      expect(decision.code).toBe(code);
      if (code) expect(decision.reason).toMatch(/incomplete: roles, claims.groups, because .*(_claim_names|hasgroups)/);
    }
  });

  test('do not affect roles that come from another claim', async () => {
    expect((await decideFor({ roles: ['Staff'], ...OVERAGE }, {}, NOT_BANNED)).code).toBe(null);
  });

  test('stay incomplete through a token exchange, and through another gate that asks the first', async () => {
    const chains = (authenticate) => ({ authenticate, rules: { access: NOT_BANNED } });
    const first = await serve('node', {
      mechanisms: { sso: { ...secretJwt, ...BY_GROUPS }, own: { type: 'tokens', path: '/auth', exchange: 'sso' } },
      chains: chains('own'),
    });
    const url = `http://127.0.0.1:${first.port}/auth/validate`;
    const second = await serve('node', { mechanisms: { far: { type: 'remote', url } }, chains: chains('far') });
    const statusesFor = async (claims) => {
      const { json } = await first.call('POST /auth/exchange', bearer(await sign(claims)));
      return Promise.all(
        [first, second].map(async ({ call }) => (await call('GET /', bearer(json.access_token))).status),
      );
    };
    expect(await statusesFor({ groups: ['Staff'] })).toEqual([200, 200]);
    expect(await statusesFor(OVERAGE)).toEqual([403, 403]);
  });

  test("stay incomplete in the claims of a gate's own token, which repeat the roles", async () => {
    const incomplete = { fields: ['roles'], reason: 'a limit' };
    const access = { when: "!('Banned' in principal.claims.roles)" };
    expect((await decideFor({ roles: [] }, {}, access)).code).toBe(null);
    expect((await decideFor({ roles: [], incomplete }, {}, access)).code).toBe('forbidden');
  });

  test.each([{ claims: {}, incomplete: { fields: ['claims.groups'], reason: 'too many' } }, { claims: OVERAGE }])(
    'are noticed in the claims of the remote answer %j',
    async (answer) => {
      const { url } = await listen((_req, res) => res.end(JSON.stringify({ name: 'ann', ...answer })));
      const { decide } = await openGate({
        mechanisms: { far: { type: 'remote', url, claims: { roles: 'claims.groups' } } },
        chains: { authenticate: 'far', rules: { access: NOT_BANNED } },
      });
      expect((await decide('GET /', bearer('t'))).code).toBe('forbidden');
    },
  );
});

test.each([[true], [['phone']], [{ step: 2 }]])(
  'a user record whose own field `incomplete` is %j logs in, and passes no `not`',
  async (incomplete) => {
    const user = { name: 'ann', roles: ['USER'], incomplete };
    const { call } = await serve('node', {
      directories: { people: { type: 'custom', verify: () => user, find: () => user } },
      mechanisms: {
        api: { type: 'tokens', directories: 'people' },
        own: { type: 'custom', from: { header: 'X-Key' }, authenticate: () => ({ kind: 'accepted', principal: user }) },
      },
      chains: {
        authenticate: ['api', 'own'],
        rules: [{ match: '/not', access: NOT_BANNED }, { access: { role: 'USER' } }],
      },
    });
    const login = await call('POST /auth/login', JSON_BODY, JSON.stringify({ username: 'ann', password: 'a' }));
    for (const headers of [bearer(login.json.access_token), { 'x-key': 'a' }])
      expect([(await call('GET /a', headers)).status, (await call('GET /not', headers)).status]).toEqual([200, 403]);
  },
);

describe('an unverified address', () => {
  const email = 'boss@example.com';
  test.each([
    [{ email, email_verified: false }, 'email', undefined],
    [{ email, email_verified: 'false' }, 'email', undefined],
    [{ email, xms_edov: false }, 'email', undefined],
    [{ email, email_verified: false, preferred_username: 'Boss@example.com' }, 'preferred_username', undefined],
    [{ 'https://a.example/email': email, email_verified: false }, 'https://a.example/email', undefined],
    [{ user: { email, email_verified: false } }, 'user.email', undefined],
    [{ phone_number: '+1555', phone_number_verified: false }, 'phone_number', undefined],
    [{ email, email_verified: false, sub: 'u-1' }, ['email', 'sub'], 'u-1'],
    [{ email, email_verified: false, preferred_username: 'ann' }, 'preferred_username', 'ann'],
    [{ email, email_verified: false, sub: email }, 'sub', email],
    [{ email, email_verified: 'true' }, 'email', email],
    [{ email }, 'email', email],
  ])('in %j, with the name in %s, names %s', async (claims, name, expected) => {
    const { principal, reason } = await decideFor(claims, { claims: { name } });
    expect(principal.name).toBe(expected);
    if (!expected) expect(reason).toMatch(/cannot name the user, since \S+ is false/);
  });
});

describe('require', () => {
  test.each([
    [{ hd: 'example.com' }, { hd: 'example.com' }, true],
    [{ hd: 'example.com' }, { hd: 'example.com.evil.example' }, false],
    [{ hd: 'example.com' }, {}, false],
    [{ hd: 'undefined' }, {}, false],
    [{ hd: 'null' }, { hd: null }, false],
    [{ hd: 'example.com' }, { hd: [['example.com']] }, false],
    [{ 'org.id': [7, 8] }, { org: { id: '8' } }, true],
    [{ groups: ['a', 'b'], email_verified: true }, { groups: ['x', 'b'], email_verified: 'true' }, true],
    [{ groups: ['a', 'b'], email_verified: true }, { groups: ['x', 'b'] }, false],
    [{ email: 'a@example.com' }, { email: 'a@example.com', email_verified: false }, false],
  ])('%j, of a token with %j, is met: %s', async (require, claims, isMet) => {
    expect((await decideFor(claims, { require })).code).toBe(isMet ? null : 'invalid_credentials');
  });

  test.each([
    ['remote', (url) => ({ url })],
    ['introspection', (url) => ({ url, clientId: 'c', clientSecret: 's' })],
    ['application', () => ({ user: () => ({ id: 7, tenant: 'a' }) })],
  ])('rejects a caller of %s', async (type, keys) => {
    const answer = { active: true, name: 'ann', sub: 'ann', tenant: 'a' };
    const { url } = await listen((_req, res) => res.end(JSON.stringify(answer)));
    const codeWith = async (tenant) => {
      const { decide } = await openGate({
        mechanisms: { m: { type, ...keys(url), require: { tenant } } },
        chains: { authenticate: 'm', rules: { access: 'authenticated' } },
      });
      return (await decide('GET /', bearer('t'))).code;
    };
    expect([await codeWith('a'), await codeWith('b')]).toEqual([null, 'invalid_credentials']);
  });

  test.each([{}, { hd: [] }, { hd: undefined }, { hd: '' }])('%j is refused at load', async (require) => {
    await expect(decideFor({}, { require })).rejects.toThrow(/require/);
  });
});
