import fc from 'fast-check';
import { createGate, PolicyError } from 'gatechain';
import { expect, test } from 'vitest';
import { changesOf } from '../support/analysis.js';
import { API_KEYS, mutationsOf, OTHER_SECRET, PASSWORDS, policies } from '../support/mutations.js';
import { inSeconds, sign } from '../support/tokens.js';

const SEED = Number(process.env.GATECHAIN_SEED ?? 20261224);
const POLICIES = Number(process.env.GATECHAIN_POLICIES ?? 4);
// Most draws give a key a value that the schema refuses.
const DRAWS_PER_POLICY = 60;

const NAMES = ['ann', 'bob', 'sue', 'dee', 'eve'];
const LOGINS = [...NAMES.map((name) => [name, PASSWORDS[0]]), ['ann', PASSWORDS[1]]];
const NETWORKS = [
  { ip: '10.0.0.1' },
  { ip: '198.51.100.1' },
  { ip: '198.51.100.1', headers: { 'x-forwarded-for': '10.0.0.1' } },
];
const REQUESTS = ['GET /a', 'GET /b', 'POST /c', 'GET /login', 'POST /act-as', 'POST /auth/register'];

const basic = (name, password) => ({ authorization: `Basic ${btoa(`${name}:${password}`)}` });
const TOKENS = {
  user: sign({ roles: ['USER'], groups: ['ADMIN'] }),
  banned: sign({ roles: ['ADMIN', 'BANNED'] }),
  expired: sign({ roles: ['ADMIN'], exp: inSeconds(-60) }),
  issuer: sign({ roles: ['ADMIN'], iss: 'other' }),
  audience: sign({ roles: ['ADMIN'], aud: 'other' }),
  secret: sign({ roles: ['ADMIN'] }, new TextEncoder().encode(OTHER_SECRET)),
};

/** For each caller, the headers that they can get hold of from this network: their own credential, or what a login gives. */
async function credentialsFrom(gate, network) {
  const post = async (urls, fields, headers = {}) => {
    for (const url of urls) {
      const all = { host: 'localhost', 'content-type': 'application/json', ...network.headers, ...headers };
      const answer = await gate.decide({ ...network, method: 'POST', url, headers: all, body: JSON.stringify(fields) });
      if (answer.outcome === 'endpoint' && answer.status < 400) return answer;
    }
    return undefined;
  };
  const cookieOf = (answer) =>
    answer && {
      cookie: [answer.headers['set-cookie'] ?? []]
        .flat()
        .map((line) => line.split(';')[0])
        .join('; '),
    };
  const bearerOf = (answer) => answer && { authorization: `Bearer ${JSON.parse(answer.body).access_token}` };
  const atService = (path) => [`/auth${path}`, `/id${path}`];

  const callers = { nobody: {} };
  for (const [name, token] of Object.entries(TOKENS))
    callers[`token ${name}`] = { authorization: `Bearer ${await token}` };
  for (const key of API_KEYS) callers[key] = { 'x-api-key': key };
  for (const name of [...NAMES, 'stranger']) callers[`proxy ${name}`] = { 'x-user': name };
  for (const [username, password] of LOGINS) {
    const who = `${username}:${password}`;
    const session = cookieOf(await post(['/login', '/signin'], { username, password }));
    callers[`basic ${who}`] = basic(username, password);
    callers[`form ${who}`] = session;
    callers[`tokens ${who}`] = bearerOf(await post(atService('/login'), { username, password }));
    for (const target of session ? ['ann', 'eve'] : []) {
      const own = cookieOf(await post(['/login', '/signin'], { username, password }));
      callers[`${who} as ${target}`] = cookieOf(await post(['/act-as', '/id'], { username: target }, own));
    }
  }
  callers.client = bearerOf(
    await post(atService('/token'), { grant_type: 'client_credentials' }, basic('job', PASSWORDS[0])),
  );
  const newcomer = { username: `new from ${NETWORKS.indexOf(network)}`, password: PASSWORDS[0] };
  if (await post(atService('/register'), newcomer))
    callers.newcomer = bearerOf(await post(atService('/login'), newcomer));
  return Object.entries(callers).filter(([, headers]) => headers);
}

/** Every login that succeeds, and every request that reaches the application, at a real gate. */
async function accessUnder(policy) {
  const gate = await createGate(policy, { logger: false });
  const access = new Set();
  for (const [index, network] of NETWORKS.entries()) {
    // An endpoint could change the session, and is tried with the logins.
    const requests = REQUESTS.map((line) => line.split(' ')).filter(
      ([method, url]) => gate.explain({ ...network, method, url }).outcome !== 'endpoint',
    );
    for (const [caller, credential] of await credentialsFrom(gate, network)) {
      access.add(`${caller} on network ${index}`);
      for (const [method, url] of requests) {
        for (const more of [{}, { 'x-op': '1' }]) {
          const headers = { host: 'localhost', ...network.headers, ...credential, ...more };
          const { status } = await gate.decide({ ...network, method, url, headers });
          if (status === null) access.add(`${caller} on network ${index}: ${method} ${url} ${JSON.stringify(more)}`);
        }
      }
    }
  }
  await gate.close();
  return access;
}

test('nobody gains access by a change that diff lets pass', { timeout: 60_000 + POLICIES * 30_000 }, async () => {
  const passed = [];
  for (const [round, policy] of fc.sample(policies, { seed: SEED, numRuns: POLICIES }).entries()) {
    const before = await accessUnder(policy);
    expect([...before]).toContain('sue:wonder-wonder as eve on network 0');
    const drawn = fc.sample(fc.constantFrom(...mutationsOf(policy)), {
      seed: SEED + round,
      numRuns: DRAWS_PER_POLICY,
      unbiased: true,
    });
    for (const { what, apply } of drawn) {
      const changed = apply();
      const gate = await createGate(changed, { logger: false }).catch(
        (error) => expect(error).toBeInstanceOf(PolicyError) && undefined,
      );
      if (!gate) continue;
      await gate.close();
      if (changesOf(policy, changed).some(({ kind }) => kind === 'widened' || kind === 'undecided')) continue;
      passed.push(what);
      // Anyone could have left their credential out.
      const gained = [...(await accessUnder(changed))].filter(
        (one) =>
          !before.has(one) && !(one.includes(': ') && before.has(one.replace(/^.*? on network/, 'nobody on network'))),
      );
      expect(gained, `policy ${round}, ${what}`).toEqual([]);
    }
  }
  expect(passed.length).toBeGreaterThan(POLICIES * 4);
});
