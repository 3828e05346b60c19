import { execFile } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { createGate, loadPolicy } from 'gatechain';
import { exportJWK, exportSPKI } from 'jose';
import { expect, test } from 'vitest';
import { findingsOf } from '../support/analysis.js';
import { TEST_TLS } from '../support/certificates.js';
import { folderWith, loadYaml, ROOT } from '../support/files.js';
import { openGate, serve } from '../support/hosts.js';
import { basic, bearer, listen } from '../support/http.js';
import { runCli } from '../support/processes.js';
import { newKey, SECRET, sign } from '../support/tokens.js';
import { users } from '../support/visitor.js';

const { publicKey, privateKey } = await newKey('a');
const PEM = await exportSPKI(publicKey);
const FILES = {
  'gatechain.yaml': `# é
lists: { open: { type: file, path: "mes données/open.txt" } }
directories: { staff: { type: htpasswd, path: "mes données/htpasswd" } }
mechanisms:
  pem: { <<: &jwt { type: jwt, issuer: tests, audience: shop }, publicKey: "\${file:mes données/key.pem}" }
  secret: { <<: *jwt, secret: "\${file:secret.txt}" }
  password: { type: basic, directories: staff }
chains:
  authenticate: [pem, secret, password]
  rules:
    - { match: { list: open }, access: permitAll } # remark
    - access: authenticated
`,
  'mes données/open.txt': '# offers\nGET /café\n',
  'mes données/htpasswd': `# people\nrené:${users.ann.passwordHash}\n`,
  'mes données/key.pem': `Comment: for tests\n${PEM}\n`,
  'api.yaml': 'openapi: 3.1.0 # é\npaths:\n  /café: &item\n    get: {}\n  /thé: *item\n',
};
const utf16 = (text) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le');

test.each([
  ['as they are', (text) => text],
  ['with a byte-order mark and CRLF', (text) => `\ufeff${text.replaceAll('\n', '\r\n')}`],
  ['in UTF-16', utf16],
  ['with a byte-order mark on each line', (text) => text.replace(/^(?=.)/gm, '\ufeff')],
  ['in big-endian UTF-16', (text) => utf16(text).swap16()],
  ['with trailing blanks', (text) => (text.startsWith(SECRET) ? text : `${text.replaceAll('\n', ' \t\n')}\n\n`)],
  ['without a last line break', (text) => text.trimEnd()],
])('files saved %s mean the same', async (_how, save) => {
  const cwd = folderWith(
    Object.fromEntries(
      Object.entries({ ...FILES, 'secret.txt': `${SECRET}\n` }).map(([name, text]) => [name, save(text)]),
    ),
  );
  const { decide } = await openGate(await loadPolicy(join(cwd, 'gatechain.yaml')));
  const callers = [
    bearer(await sign({}, privateKey, { alg: 'ES256' })),
    bearer(await sign()),
    basic('rené', 'wonder'),
    {},
  ];
  const vias = await Promise.all(callers.map(async (headers) => (await decide('GET /a', headers)).principal.via));
  expect([...vias, (await decide('GET /caf%C3%A9')).outcome]).toEqual([
    'pem',
    'secret',
    'password',
    undefined,
    'allow',
  ]);
  const { stdout } = await runCli(['audit', '--openapi', 'api.yaml', '--json'], { cwd });
  expect(JSON.parse(stdout).operations.map(({ path }) => path)).toEqual(['/café', '/thé']);
});

test('a file in Latin-1 is refused with its line, whichever it is', async () => {
  const latin = (name) => folderWith({ ...FILES, 'secret.txt': SECRET, [name]: Buffer.from(FILES[name], 'latin1') });
  const policyIn = (cwd) => loadPolicy(join(cwd, 'gatechain.yaml'));
  await expect(createGate(await policyIn(latin('mes données/htpasswd')), { logger: false })).rejects.toThrow(
    /htpasswd is not UTF-8 text: see line 2/,
  );
  expect((await openGate(await policyIn(latin('mes données/open.txt')))).logs[0].reason).toMatch(
    /open.txt is not UTF-8 text: see line 2/,
  );
  expect((await runCli(['audit', '--openapi', 'api.yaml'], { cwd: latin('api.yaml') })).stderr).toMatch(
    /api.yaml is not UTF-8 text: see line 1/,
  );
});

test.each([
  ['chains:\n  rules:\n    access: permitall()', /yaml:3.*Did you mean "permitAll"/s],
  ['chains:\n  rules:\n    - { access: denyAll, match: [] }', /yaml:3.*`match` is empty/s],
  ['chains:\n  rules:\n    - { access: denyAll, match: "" }', /yaml:3.*empty/s],
  ['{ "chains": [],\n "chains": [] }', /yaml:2.*given twice/s],
  ['mechanisms:\n  a: { type: apiKey, keys: { b: { key: 0123 } } }', /yaml:2.*must be text/s],
])('%j is ambiguous, and refused', async (text, message) => {
  await expect(loadYaml(text)).rejects.toThrow(message);
});

const guardedBy = (a) => ({ mechanisms: { a }, chains: { authenticate: 'a', rules: { access: 'authenticated' } } });
const JWT = { type: 'jwt', issuer: 'tests', audience: 'shop' };

test.each([
  ['with its line breaks spelled out', (pem) => pem.replaceAll('\n', '\\n')],
  ['with them spelled out twice', (pem) => pem.replaceAll('\n', '\\\\n')],
  ['in quotes', (pem) => JSON.stringify(pem)],
  ['on one line', (pem) => pem.replaceAll('\n', ' ')],
  ['with empty lines and no-break spaces', (pem) => pem.replaceAll(' ', '\u00a0').replaceAll('\n', '\n\n\u00a0')],
  ['after a copy without a last line break', (pem) => pem.trim() + pem],
])('a PEM %s works as a key and as `ca`', async (_how, save) => {
  const keys = JSON.stringify({ keys: [await exportJWK(publicKey)] });
  const { port } = await listen(createServer(TEST_TLS, (_req, res) => res.end(keys)));
  const token = bearer(await sign({}, privateKey, { alg: 'ES256' }));
  for (const source of [{ publicKey: save(PEM) }, { jwksUrl: `https://127.0.0.1:${port}/`, ca: save(TEST_TLS.cert) }]) {
    const { decide } = await openGate(guardedBy({ ...JWT, ...source }));
    expect((await decide('GET /', token)).outcome).toBe('allow');
  }
});

test('x509 skips a certificate that is commented out, and reports one that is damaged', async () => {
  const withSecond = (second) => openGate(guardedBy({ type: 'x509', ca: TEST_TLS.cert + second }));
  await withSecond(TEST_TLS.cert.replace(/^/gm, '# '));
  await expect(withSecond(TEST_TLS.cert.replace(/\n.*/, ''))).rejects.toThrow(/a\.ca.*is not a certificate/s);
});

test('a bundle whose last certificate is cut short draws a warning', async () => {
  const text = JSON.stringify(guardedBy({ type: 'x509', ca: TEST_TLS.cert + TEST_TLS.cert.slice(0, 200) }));
  expect(findingsOf(await loadYaml(text))).toMatchObject([{ severity: 'warn', key: 'mechanisms.a.ca' }]);
});

test('SAML takes a chain with bag attributes, and metadata after an empty line', async () => {
  const run = promisify(execFile);
  const cwd = folderWith({ 'page.xml': 'This XML file does not appear to have any style information.\n<a/>' });
  await run('openssl', 'req -x509 -newkey rsa:2048 -nodes -subj /CN=shop -keyout key -out cert'.split(' '), { cwd });
  const [cert, key] = ['cert', 'key'].map((name) => `Bag Attributes\n${readFileSync(join(cwd, name), 'utf8')}`);
  const metadata = `\n<?xml version="1.0"?><EntityDescriptor entityID="id"><IDPSSODescriptor>
    <KeyDescriptor><KeyInfo><X509Data><X509Certificate>${new X509Certificate(TEST_TLS.cert).raw.toString('base64')}</X509Certificate></X509Data></KeyInfo></KeyDescriptor>
    <SingleSignOnService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect" Location="https://id.example.com/"/>
    </IDPSSODescriptor></EntityDescriptor>`;
  const saml = { type: 'saml', baseUrl: 'https://shop.example.com', loginPath: '/in', cert: cert + TEST_TLS.cert, key };
  const policyWith = (metadataFile) => ({ ...guardedBy({ ...saml, metadataFile }), store: { type: 'memory' } });
  const { call } = await serve('gateway', policyWith(join(folderWith({ metadata }), 'metadata')));
  expect((await call('GET /in', { host: 'shop.example.com' })).headers.location).toMatch(
    /id\.example\.com.*&Signature=/,
  );
  await expect(openGate(policyWith(join(cwd, 'page.xml')))).rejects.toThrow('not well-formed XML');
});

test.each([
  ['cert.cer', new X509Certificate(TEST_TLS.cert).raw, /binary form.*openssl x509 -inform der/s],
  ['no-mark.txt', Buffer.from('a\né', 'utf16le'), /not UTF-8 text: see line 1/],
])('the error about %s names the cause', async (name, bytes, message) => {
  await expect(loadYaml(`basePath: \${file:${name}}`, {}, { [name]: bytes })).rejects.toThrow(message);
});

test('a module in UTF-16 is refused as such', async () => {
  const cwd = folderWith({ 'policy.mjs': utf16('export default {};\n') });
  expect((await runCli(['check', '-c', 'policy.mjs'], { cwd })).stderr).toContain('is saved as UTF-16');
});

test.each([
  ['chains:\n\u00a0 name: a\n\u00a0 name: b', /yaml:2.*no-break/s],
  ['chains:\n\u00a0 name: a', /yaml:2.*no-break/s],
  ['ignore:\n  \u2013 a: b\n    c: d', /yaml:2.*not a hyphen/s],
  ['{ “ignore”: [“/a/{id}”] }', /yaml:1.*curly quotes/s],
  ['```yaml\nversion: 1\n```', /yaml:1.*code fence/s],
  ['// The shop\n{\n  "version": 1\n}', /yaml:1.*comment/s],
  ['version: "1"', /`version` cannot be text/],
])('the error about %j names the cause', async (text, message) => {
  await expect(loadYaml(text)).rejects.toThrow(message);
});

test.each([
  ['“BANNED”', ['curly quote']],
  ['BANNED\u00a0', ['no-break']],
  ['// "OLD"\n      "BANNED"', ['comment']],
  ['"${file:role.txt}"', ['ends in a blank']],
  ['"${ROLE}"', ['ends in a blank']],
  ['"Chef d’équipe\u00a0: “A” "', []],
])('the role %j draws the warnings %j', async (role, causes) => {
  const text = `pages: { texts: { "403": “No” } }
mechanisms: { a: { type: apiKey, keys: {} } }
chains:
  authenticate: a
  rules:
    access: { not: { anyRole: [${role}] } }`;
  const policy = await loadYaml(text, { ROLE: 'BANNED\n' }, { 'role.txt': 'BANNED \r\n' });
  expect(findingsOf({ ...policy })).toMatchObject(
    causes.map((cause) => ({
      code: 'suspicious-value',
      severity: 'warn',
      rule: 0,
      message: expect.stringContaining(cause),
    })),
  );
});

test('a list from a server may be in UTF-16 with CR, and one in Latin-1 draws a warning', async () => {
  const from = async (body) => {
    const { url } = await listen((_req, res) => res.end(body));
    const rules = [{ match: { list: 'shut' }, access: 'denyAll' }, { access: 'permitAll' }];
    return openGate({ lists: { shut: { type: 'http', url } }, chains: { rules } });
  };
  const { decide } = await from(utf16('# closed\r/café\r'));
  expect([(await decide('GET /caf%C3%A9')).status, (await decide('GET /a')).outcome]).toEqual([403, 'allow']);
  expect((await from(Buffer.from('/café', 'latin1'))).logs).toContainEqual(
    expect.objectContaining({ reason: expect.stringContaining('not in UTF-8') }),
  );
});

test.each(['192.0.2.0/24 ; SBL1', '"192.0.2.7"', '192.0.2.1-192.0.2.9', '2001:db8::1,'])(
  'the list entry %s is not taken for a path',
  async (entry) => {
    const path = join(folderWith({ list: entry }), 'list');
    const rules = { match: { list: 'shut' }, access: 'denyAll' };
    const { logs } = await openGate({ lists: { shut: { type: 'file', path } }, chains: { rules } });
    expect(logs[0].reason).toMatch('is not one address or range');
  },
);

test.each([
  ['CRLF and an empty last line', (text) => `${text}\n`.replaceAll('\n', '\r\n')],
  ['UTF-16', utf16],
])('a backup that was copied with %s is restored', async (_how, save) => {
  const backup = save(readFileSync(join(ROOT, 'test/fixtures/backup-v1.jsonl'), 'utf8'));
  const cwd = folderWith({ 'gatechain.yaml': 'store: { type: sqlite, path: store.db }', backup });
  expect(await runCli(['store', 'restore', 'backup'], { cwd })).toMatchObject({ code: 0, stderr: '' });
});

test('a password that ends in a blank draws a warning', async () => {
  expect((await runCli(['hash-password'], { input: 'wonder \r\n' })).stderr).toContain('ends with a blank');
});

test('init reads a package.json with a byte-order mark', async () => {
  const cwd = folderWith({ 'package.json': '\ufeff{ "dependencies": { "koa": "3" } }' });
  expect((await runCli(['init'], { cwd })).stdout).toContain('gatechain/koa');
});
