import { createGate } from 'gatechain';
import { expect, test } from 'vitest';
import { ResponseValidator } from '../../src/mechanisms/saml/response-validator.js';
import { TEST_TLS } from '../support/certificates.js';
import { clock } from '../support/clock.js';
import { serve } from '../support/hosts.js';
import { listen } from '../support/http.js';
import { PAGE, RULES, visitorOf } from '../support/visitor.js';

// Answers that the real test providers cannot be made to give.

const policyOf = (sso) => ({ mechanisms: { sso }, chains: { authenticate: 'sso', rules: RULES } });

async function logInAt(answer, mechanism, callbackQuery) {
  const { url } = await listen(answer);
  const { port, logs } = await serve('node', policyOf(mechanism(url)));
  const visitor = visitorOf(port);
  const [, state] = /state(?:=|%3D)([\w-]+)/.exec((await visitor.call('GET /login/sso', PAGE)).headers.location);
  await visitor.call(`GET /login/sso/callback?state=${state}&${callbackQuery}`, PAGE);
  return { visitor, logs };
}

const withTokens = (...answers) =>
  logInAt(
    (req, res) =>
      res
        .setHeader('content-type', 'application/json')
        .end(JSON.stringify(req.url === '/me' ? { id: 'ann' } : answers.shift())),
    (url) => ({
      type: 'oauth2',
      authorizeUrl: url,
      tokenUrl: `${url}/token`,
      userInfoUrl: `${url}/me`,
      clientId: 'a',
      clientSecret: 'PRIVATE',
      relay: true,
    }),
    'code=CODE-OF-A-LOGIN',
  );

test('a token without a type or an end, and with commas in its scope, is relayed', async () => {
  const { visitor } = await withTokens({ access_token: 'one', expires_in: 0, refresh_token: null, scope: 'a,b' });
  expect((await visitor.call('GET /a')).json).toMatchObject({
    principal: { scopes: ['a', 'b'] },
    headers: { authorization: 'Bearer one' },
  });
});

test('an error that comes with 200 is logged with its fix, and at a refresh ends the session', async () => {
  const wait = clock();
  expect((await withTokens({ error: 'incorrect_client_credentials' })).logs.at(-1).reason).toContain('check clientId');
  const { visitor } = await withTokens(
    { access_token: 'one', expires_in: 60, refresh_token: 'r' },
    { error: 'bad_refresh_token' },
  );
  expect(await visitor.who()).toBe('ann');
  wait(2);
  expect(await visitor.who()).toBe(401);
});

test.each([
  ['\n  admin\n', 'admin'],
  ['\u00a0admin', '\u00a0admin'],
  ['ad&#1;min', 401],
  ['ad<b/>min', 401],
])('the CAS user %j is %j', async (user, name) => {
  const { visitor } = await logInAt(
    (_req, res) =>
      res.end(
        `<serviceResponse>\n<authenticationSuccess><user>${user}</user></authenticationSuccess></serviceResponse>`,
      ),
    (url) => ({ type: 'cas', url, baseUrl: 'http://127.0.0.1' }),
    'ticket=ST-1',
  );
  expect(await visitor.who()).toBe(name);
});

test('a SAML response with thousands of tags is refused unread, and others are read off the main thread', async () => {
  const validator = new ResponseValidator();
  const options = {
    issuer: 'a',
    callbackUrl: 'https://a.example',
    idpCert: TEST_TLS.cert,
    wantAuthnResponseSigned: false,
  };
  const of = (count) =>
    validator.validate(
      options,
      btoa(`<Response ID="r"><Assertion ID="a">${'<a/>'.repeat(count)}</Assertion></Response>`),
    );
  expect((await of(20_000)).reason).toContain('6000 tags');
  let turns = 0;
  const turn = () => turns++ < 100 && setImmediate(turn);
  turn();
  expect([(await of(200)).reason, turns > 100]).toEqual([expect.stringMatching(/signature/i), true]);
  await validator.close();
});

test.each([
  [{ type: 'cas', url: 'https://a.example', baseUrl: 'https://b.example', landing: '/login/sso' }, /landing/],
  [{ type: 'saml', metadataUrl: 'https://a.example', baseUrl: 'https://b.example', ...TEST_TLS }, /RSA key/],
])('%# a setting that could not work stops the start', async (sso, message) => {
  await expect(createGate(policyOf(sso))).rejects.toThrow(message);
});

test('a `ca` that the PostgreSQL client would pass over stops the start', async () => {
  const db = { type: 'sql', url: 'postgres://127.0.0.1/a?sslmode=disable', ca: TEST_TLS.cert, userQuery: 'SELECT $1' };
  await expect(createGate({ ...policyOf({ type: 'basic', directories: 'db' }), directories: { db } })).rejects.toThrow(
    /ssl parameter/,
  );
});
