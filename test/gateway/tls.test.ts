import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { createServer, get } from 'node:https';
import { createGate } from 'gatechain';
import { expect, test } from 'vitest';
import { TEST_TLS } from '../support/certificates.js';
import { echo, openGateway } from '../support/hosts.js';
import { listen } from '../support/http.js';

const policy = { chains: { rules: { access: 'permitAll' } } };

test('the listener serves HTTPS, and tells the upstream so', async () => {
  const { url } = await listen(echo);
  const { port, call } = await openGateway(
    { chains: { ...policy.chains, requireHttps: true } },
    { tls: TEST_TLS, upstreams: { url } },
  );
  await expect(call('GET /')).rejects.toThrow();
  const [response] = await once(get({ host: '127.0.0.1', port, ca: TEST_TLS.cert, agent: false }), 'response');
  expect(response.headers['strict-transport-security']).toBe('max-age=31536000');
  expect(JSON.parse(String(await response.toArray())).headers['x-forwarded-proto']).toBe('https');
});

test("an upstream's certificate is checked against its own name, never the client's Host", async () => {
  const { port } = await listen(createServer(TEST_TLS, echo));
  const status = async (name, tls, host) => {
    const { call } = await openGateway(policy, { upstreams: { url: `https://${name}:${port}`, tls } });
    return (await call('GET /', { host })).status;
  };
  const ca = TEST_TLS.cert;
  expect(await status('127.0.0.1', { ca }, 'shop.example')).toBe(200);
  expect(await status('127.0.0.1', undefined, 'shop.example')).toBe(502);
  expect(await status('localhost', { ca }, 'inner.test')).toBe(502);
  expect(await status('localhost', { ca, servername: 'inner.test' }, 'shop.example')).toBe(200);
});

test('the gateway can present a client certificate', async () => {
  const { port } = await listen(createServer({ ...TEST_TLS, ca: TEST_TLS.cert, requestCert: true }, echo));
  const status = async (tls) =>
    (await (await openGateway(policy, { upstreams: { url: `https://127.0.0.1:${port}`, tls } })).call('GET /')).status;
  expect([await status({ ca: TEST_TLS.cert, ...TEST_TLS }), await status({ ca: TEST_TLS.cert })]).toEqual([200, 502]);
});

test("a key that is not the certificate's is refused at load", async () => {
  const key = generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey.export({ type: 'pkcs8', format: 'pem' });
  await expect(createGate({ gateway: { tls: { ...TEST_TLS, key } } })).rejects.toThrow(/own private key/);
});
